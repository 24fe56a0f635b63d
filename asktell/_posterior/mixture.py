"""A Gaussian mixture that is fitted to particles, as a proposal for the sampler."""

from typing import Self

import attrs
import numpy as np

from .._util.types import Array, Indices

_MAX_COMPONENTS = 7
_EM_STEPS = 8
_MAX_FINE_COMPONENTS = 10
_PLAIN, _ASINH, _LOGIT = range(3)


def log_sum_exp(values: Array) -> Array:
    """Reduce along the first axis."""
    top = values.max(axis=0)
    top = np.where(np.isfinite(top), top, 0.0)
    return np.asarray(top + np.log(np.exp(values - top).sum(axis=0)))


@attrs.frozen(eq=False)
class Transform:
    """Maps each coordinate so that the particles become more nearly Gaussian.

    A coordinate stays as it is, or gets asinh(u / scale), which is a logarithm away from 0, or gets the logit of its
    place between `lower` and `upper`. None of these excludes any point within the bounds.
    """

    kinds: Indices
    scale: Array
    lower: Array
    upper: Array

    @classmethod
    def fit(cls, u: Array, lower: Array, upper: Array) -> Self:
        """Choose the maps under which a Gaussian has the largest likelihood, one coordinate at a time."""
        d, scale = u.shape[1], 0.3 * np.quantile(np.abs(u), 0.01, axis=0) + 1e-12 * u.std(axis=0) + 1e-300
        mapped = [cls(np.full(d, kind), scale, lower, upper)._each(u) for kind in range(3)]
        columns = np.hstack([z for z, _ in mapped])
        spreads = columns.std(axis=0)
        gains = np.concatenate([slopes.mean(axis=0) for _, slopes in mapped]) - np.log(spreads)
        gains[d:] -= 0.01
        gains[2 * d :][upper - lower > 1e3 * spreads[:d]] = -np.inf  # the logit would lose digits
        gains[~np.isfinite(gains)] = -1e300
        columns = np.nan_to_num((columns - columns.mean(axis=0)) / spreads)
        correlation = columns.T @ columns / len(u) + 1e-12 * np.eye(3 * d)

        def score(kinds: Indices) -> float:
            chosen = kinds * d + np.arange(d)
            return float(gains[chosen].sum() - np.linalg.slogdet(correlation[np.ix_(chosen, chosen)])[1] / 2)

        kinds = max([np.full(d, _PLAIN), np.full(d, _ASINH), gains.reshape(3, d).argmax(axis=0)], key=score)
        for j in range(d):
            kinds = max((np.where(np.arange(d) == j, kind, kinds) for kind in range(3)), key=score)
        return cls(kinds, scale, lower, upper)

    def forward(self, u: Array) -> tuple[Array, Array]:
        """Return the mapped points, and the logarithm of the map's determinant at each."""
        z, slopes = self._each(u)
        return z, slopes.sum(axis=1)

    def inverse(self, z: Array) -> Array:
        u = z.copy()
        j = self.kinds == _ASINH
        u[:, j] = self.scale[j] * np.sinh(z[:, j])
        j = self.kinds == _LOGIT
        u[:, j] = self.lower[j] + (self.upper - self.lower)[j] / (1 + np.exp(-z[:, j]))
        return u

    def _each(self, u: Array) -> tuple[Array, Array]:
        z, slopes = u.T.copy(), np.zeros(u.shape[::-1])  # whole rows are much quicker to index than columns
        if (j := self.kinds == _ASINH).any():
            rows, scale = z[j], self.scale[j, None]
            root = np.sqrt(rows**2 + scale**2)
            z[j], slopes[j] = np.sign(rows) * np.log((np.abs(rows) + root) / scale), -np.log(root)
        if (j := self.kinds == _LOGIT).any():
            rows, lower, upper = z[j], self.lower[j, None], self.upper[j, None]
            below, above = (np.log(np.maximum(gap / (upper - lower), 1e-16)) for gap in (rows - lower, upper - rows))
            z[j], slopes[j] = below - above, -below - above - np.log(upper - lower)
        return z.T, slopes.T


@attrs.frozen(eq=False)
class Mixture:
    """Gaussians in transformed coordinates. Component k has the points means[k] + normal @ roots[k]."""

    transform: Transform
    log_weights: Array
    means: Array
    roots: Array
    inverses: Array

    @classmethod
    def fit(cls, u: Array, lower: Array, upper: Array, rng: np.random.Generator, is_fine: bool = False) -> Self:
        """Fit it by expectation maximization, and add a wide component for the tails.

        If it `is_fine`, it has more components, which are widened a little because each has few points. It then fits
        these very points too well to move them.
        """
        transform = Transform.fit(u, lower, upper)
        z, (n, d) = transform.forward(u)[0], u.shape
        mean, spreads = z.mean(axis=0), z.std(axis=0) + 1e-15 * np.abs(z).max(axis=0) + 1e-150
        standard = (z - mean) / spreads
        root = np.linalg.cholesky(standard.T @ standard / n + 1e-13 * d * np.eye(d)).T * spreads
        white = (z - mean) @ np.linalg.inv(root)
        count, ridge = int(np.clip(n // (4 * d * (d + 3)), 1, _MAX_COMPONENTS)), 0.1 * d
        if is_fine:
            count, ridge = int(np.clip(n // (12 * d), 1, _MAX_FINE_COMPONENTS)), 0.01 * d
        nearest = ((white - white[rng.integers(n, size=count), None]) ** 2).sum(axis=2).argmin(axis=0)
        shares = (nearest == np.arange(count)[:, None]).astype(float)
        for _ in range(_EM_STEPS * (1 + is_fine) if count > 1 else 1):
            totals = shares.sum(axis=1) + 1e-9
            means = shares @ white / totals[:, None]
            offsets = white - means[:, None]
            scatter = (offsets * shares[:, :, None]).transpose(0, 2, 1) @ offsets + ridge * np.eye(d)
            roots = np.linalg.cholesky(scatter / (totals + ridge)[:, None, None]).transpose(0, 2, 1)
            terms = cls(transform, np.log(totals / n), means, roots, np.linalg.inv(roots))._terms(white)
            shares = np.exp(terms - log_sum_exp(terms))
        roots = roots * (1 + is_fine * 0.5 / np.sqrt(d))
        roots = np.concatenate([roots, [(1 + 1.2 / np.sqrt(d)) * np.eye(d)]]) @ root
        means = mean + np.vstack([means, np.zeros(d)]) @ root
        return cls(transform, np.log(np.append(0.9 * totals / totals.sum(), 0.1)), means, roots, np.linalg.inv(roots))

    def log_density(self, u: Array) -> Array:
        z, log_slope = self.transform.forward(u)
        return np.asarray(log_sum_exp(self._terms(z)) + log_slope)

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        components = rng.choice(len(self.means), n, p=np.exp(self.log_weights))
        return self._step(np.zeros((n, self.means.shape[1])), components, np.ones(n), rng)

    def propose(self, u: Array, steps: Array, rng: np.random.Generator) -> Array:
        """Move each point by a kernel that is reversible with respect to the mixture.

        It is a Crank-Nicolson step (Cotter et al. 2013) in a component that is drawn given the point. A step of 1
        gives an independent draw from the whole mixture.
        """
        z = self.transform.forward(u)[0]
        terms = np.where(steps >= 1, self.log_weights[:, None], self._terms(z))
        cumulated = np.exp(terms - terms.max(axis=0)).cumsum(axis=0)
        components = (cumulated < rng.random(len(u)) * cumulated[-1]).sum(axis=0)
        return self._step(z, components, np.minimum(steps, 1), rng)

    def _step(self, z: Array, components: Indices, steps: Array, rng: np.random.Generator) -> Array:
        means, noise = self.means[components], steps[:, None] * rng.standard_normal(z.shape)
        for k, root in enumerate(self.roots):
            noise[components == k] = noise[components == k] @ root
        return self.transform.inverse(means + np.sqrt(1 - steps**2)[:, None] * (z - means) + noise)

    def _terms(self, z: Array) -> Array:
        """Return the logarithm of each component's weight times its density, shape (components, n)."""
        white = self.inverses.transpose(0, 2, 1) @ (np.ascontiguousarray(z.T) - self.means[:, :, None])
        constants = self.log_weights + np.log(np.abs(self.inverses.diagonal(axis1=1, axis2=2))).sum(axis=1)
        squares = np.einsum("kdn,kdn->kn", white, white)
        return np.asarray(constants[:, None] - (squares + z.shape[1] * np.log(2 * np.pi)) / 2)
