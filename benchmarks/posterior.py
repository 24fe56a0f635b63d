"""Posteriors from few evaluations, beside emcee.

The error of a set of draws is the largest distance of any parameter's 5%, 50% or 95% quantile from the reference's, in
the reference's standard deviations (of the logarithm, for a log parameter). The target is 0.25.

    curved  two parameters, 200 evaluations with the fit, against a grid
    models  alpha-pinene and PEtab models, against a long run of emcee; Rahman only if it is named
    modes   how often a second mode that no symmetry reveals is sampled, or else a warning is given
    time    own time for 20 parameters and 1,000 residuals
"""

import argparse
import dataclasses
import time
from pathlib import Path

import harness
import numpy as np
import uncertainty_problems as problems

import asktell

LEVELS = [0.05, 0.5, 0.95]
TARGET = 0.25


def bruno_in_closed_form():
    """Return the residuals of Bruno_JExpBot2016 for many points at once. Its six reactions are of first order.

    This only makes emcee's long chains quick. `models` checks it against the SBML model, which asktell is given.
    """
    import pandas as pd

    folder = harness.DATA / "petab" / "Bruno_JExpBot2016"
    data = pd.read_csv(next(folder.glob("measurementData*")), sep="\t")
    conditions = pd.read_csv(next(folder.glob("experimentalCondition*")), sep="\t", index_col=0, dtype=str)
    names = ["0", "1", *pd.read_csv(next(folder.glob("parameters*")), sep="\t").parameterId]
    columns = conditions.loc[data.simulationConditionId].iloc[:, 1:].map(names.index).to_numpy().T
    t, measured, sigma = data[["time", "measurement", "noiseParameters"]].to_numpy().T
    shown = data.observableId.map(["ob10", "obcar", "obcry", "obio", "oohb10", "ozea"].index).to_numpy()

    def intermediate(formed, lost):
        gap = np.abs(formed - lost) * t + 1e-100
        return t * np.exp(-np.minimum(formed, lost) * t) * -np.expm1(-gap) / gap

    def residuals(x):
        values = np.column_stack([np.zeros(len(x)), np.ones(len(x)), 10**x]).T
        b10, bcar, bcry, ohb10, zea, *multipliers = values[columns].transpose(0, 2, 1)
        k5, kb1, kb2, kc1, kc2, kc4 = multipliers * values[8:14, :, None]
        kc = kc1 + kc2
        bcar_t, bcry_t, zea_t = bcar * np.exp(-kb1 * t), bcry * np.exp(-kc * t), zea * np.exp(-k5 * t)
        b10_t = b10 * np.exp(-kb2 * t) + bcar * kb1 * intermediate(kb1, kb2) + bcry * kc1 * intermediate(kc, kb2)
        ohb10_t = ohb10 * np.exp(-kc4 * t) + bcry * kc2 * intermediate(kc, kc4) + zea * k5 * intermediate(k5, kc4)
        bio_t = 2 * (bcar - bcar_t) + bcry - bcry_t + b10 - b10_t
        return (np.choose(shown, [b10_t, bcar_t, bcry_t, bio_t, ohb10_t, zea_t]) - measured) / sigma

    return residuals


# The problem, the budget of asktell, the steps of the reference chain, and what makes a vectorized copy of the model.
MODELS = {
    "alpha-pinene": (problems.alpha_pinene, 200, 5000, None),
    "Bruno": (lambda: problems.petab("Bruno_JExpBot2016"), 500, 12000, bruno_in_closed_form),
    "Rahman": (lambda: problems.petab("Rahman_MBS2016"), 5000, 160_000, None),
}
# A walker needs thousands of steps to enter or leave Rahman's thin branches, so its reference takes over an hour.
CHAIN_SETTINGS = {"Rahman": {"walkers": 128, "thin": 40, "gamma": 0.2}}


def error(flat, reference):
    quantiles, deviations = reference
    return float(np.max(np.abs(np.quantile(flat, LEVELS, axis=0) - quantiles) / deviations))


def log_likelihood(problem, flat):
    with np.errstate(all="ignore"):
        squares = np.sum((problem.residuals(problem.from_flat(flat)) / problem.sigma) ** 2, axis=-1)
    return np.where(np.isfinite(squares), -squares / 2, -np.inf)


def on_grid(problem, n=500):
    """Return the quantiles and the deviations. Each pass moves the lines of the grid to where the last found mass."""
    edges = [np.linspace(*ends, n + 1) for ends in problem.to_flat(problem.bounds.T).T]
    for _ in range(3):
        middles = [(each[1:] + each[:-1]) / 2 for each in edges]
        logs = np.array([log_likelihood(problem, np.column_stack([np.full(n, a), middles[1]])) for a in middles[0]])
        mass = np.exp(logs - logs.max()) * np.outer(*map(np.diff, edges))
        marginals = [mass.sum(axis=1) / mass.sum(), mass.sum(axis=0) / mass.sum()]
        quantiles = [np.interp(LEVELS, np.append(0, p.cumsum()), e) for p, e in zip(marginals, edges, strict=True)]
        deviations = [np.sqrt(p @ (x - p @ x) ** 2) for p, x in zip(marginals, middles, strict=True)]
        shares = [np.append(0, (np.sqrt(p) / np.sqrt(p).sum() + 0.2 / n).cumsum()) for p in marginals]
        edges = [np.interp(np.linspace(0, s[-1], n + 1), s, e) for s, e in zip(shares, edges, strict=True)]
    return np.transpose(quantiles), np.array(deviations)


def run_emcee(problem, steps, seed, vectorize=False, walkers=None, thin=1, gamma=None):
    """Return the chain, shape (steps / thin, walkers, d). It starts in a small ball at the optimum, at no cost."""
    import emcee

    (lower, upper), d = problem.to_flat(problem.bounds.T), len(problem.bounds)

    def log_posterior(flat):
        is_inside = ((flat >= lower) & (flat <= upper)).all(axis=-1)
        return np.where(is_inside, log_likelihood(problem, flat.clip(lower, upper)), -np.inf)

    walkers = walkers or max(16, 2 * d + 6)
    ball = 1e-3 * (upper - lower) * np.random.default_rng(seed).standard_normal((walkers, d))
    moves = [(emcee.moves.DEMove(gamma0=gamma), 0.8), (emcee.moves.StretchMove(), 0.2)]  # faster than the default
    sampler = emcee.EnsembleSampler(walkers, d, log_posterior, moves=moves, vectorize=vectorize)
    sampler.random_state = np.random.RandomState(seed).get_state()
    sampler.run_mcmc((problem.to_flat(problem.truth) + ball).clip(lower, upper), steps // thin, thin_by=thin)
    return sampler.get_chain()


def emcee_needs(chain, reference):
    """Return the evaluations after which the chain, without its first quarter, first meets the target."""
    for steps in np.unique(np.geomspace(10, len(chain), 60).astype(int)):
        if error(chain[steps // 4 : steps].reshape(-1, chain.shape[2]), reference) <= TARGET:
            return steps * chain.shape[1]
    return np.inf


def with_asktell(problem, budget, seed, reference):
    drawn = asktell.posterior(problem.residuals, problem.space, sigma=problem.sigma, budget=budget, seed=seed)
    return error(problem.to_flat(drawn.samples), reference), drawn.evaluations, drawn.reliable


def report(name, rows, needs):
    errors, evaluations, reliable = np.array(rows).T
    print(
        f"{name:14} met {(errors <= TARGET).sum()}/{len(errors)}  error median {np.median(errors):.3f} worst "
        f"{errors.max():.3f}  evaluations median {np.median(evaluations):.0f} most {evaluations.max():.0f}  warned "
        f"{(reliable == 0).sum()}  missed without a warning {((errors > TARGET) & (reliable == 1)).sum()}"
        + (f"  emcee needs {np.median(needs):.0f} {np.sort(needs).tolist()}" if needs else ""),
        flush=True,
    )


def curved(args):
    for name in args.problems or problems.CURVED:
        rows, needs = [], []
        for seed in args.seeds:
            problem = problems.CURVED[name](seed)
            reference = on_grid(problem)
            rows.append(with_asktell(problem, args.budget or 200, seed, reference))
            if len(needs) < args.emcee:
                needs.append(emcee_needs(run_emcee(problem, 1500, seed, vectorize=True), reference))
        report(name, rows, needs)


def cached_chain(name, problem, steps, seed, folder, make_copy, **settings):
    path = folder / f"{name}-{steps}-{seed}.npy"
    if not path.exists():
        folder.mkdir(exist_ok=True)
        if make_copy is not None:
            copy, x = make_copy(), problem.truth + np.linspace(-0.1, 0.1, len(problem.truth))
            np.testing.assert_allclose(copy(x[None])[0], problem.residuals(x), atol=1e-3)
            problem = dataclasses.replace(problem, residuals=copy)
        np.save(path, run_emcee(problem, steps, seed, vectorize=make_copy is not None, **settings))
    return np.load(path)


def models(args):
    for name in args.problems or [name for name in MODELS if name not in CHAIN_SETTINGS]:
        make, budget, steps, make_copy = MODELS[name]
        problem = make()
        chain = cached_chain(name, problem, steps, 0, args.cache, make_copy, **CHAIN_SETTINGS.get(name, {}))
        flat = chain[len(chain) // 8 :].reshape(-1, len(problem.bounds))
        reference = np.quantile(flat, LEVELS, axis=0), flat.std(axis=0)
        print(
            f"{name}: the halves of the reference run are off by",
            [round(error(h, reference), 3) for h in np.array_split(flat, 2)],
        )
        seeds = range(1, args.emcee + 1)
        chains = (cached_chain(name, problem, steps // 4, seed, args.cache, make_copy) for seed in seeds)
        needs = [emcee_needs(chain, reference) for chain in chains]
        report(name, [with_asktell(problem, args.budget or budget, seed, reference) for seed in args.seeds], needs)


def modes(args):
    for name in args.problems or problems.TWO_MODES:
        rows = []
        for seed in args.seeds:
            problem, label = problems.TWO_MODES[name](np.random.default_rng(seed))
            drawn = asktell.posterior(
                problem.residuals, problem.space, sigma=problem.sigma, budget=args.budget, draws=1500, seed=seed
            )
            rows.append((len(set(map(label, drawn.samples))) == 2, drawn.reliable, drawn.evaluations))
        found, reliable, evaluations = np.array(rows).T
        print(
            f"{name:14} both modes {found.sum()}/{len(rows)}  warned {(reliable == 0).sum()}  missed without a warning "
            f"{(reliable > found).sum()}  evaluations median {np.median(evaluations):.0f}",
            flush=True,
        )


def peaks(rng):
    """Ten Gaussian peaks of unknown height and width, which the data determine well."""
    t, truth = np.linspace(0, 11, 1000)[:, None], np.append(rng.uniform(1, 3, 10), rng.uniform(0.25, 0.5, 10))

    def curve(x):
        return np.exp(-(((t - np.arange(1, 11)) / x[10:]) ** 2) / 2) @ x[:10]

    data, bounds = curve(truth) + 0.2 * rng.standard_normal(1000), np.array([(0, 5)] * 10 + [(0.1, 1)] * 10)
    return problems.Problem(lambda x: curve(x) - data, bounds, np.zeros(20, dtype=bool), 0.2, truth)


def decays(rng):
    """Ten exponentials, whose amplitudes and rates the data leave almost open. This is near the worst case."""
    t, truth = np.linspace(0, 10, 1000)[:, None], np.append(np.ones(10), np.geomspace(0.05, 20, 10))

    def curve(x):
        return np.exp(-t * x[10:]) @ x[:10]

    data = curve(truth) + 0.02 * rng.standard_normal(1000)
    bounds = np.array([(0, 3)] * 10 + [(rate / 3, rate * 3) for rate in truth[10:]])
    return problems.Problem(lambda x: curve(x) - data, bounds, np.arange(20) >= 10, 0.02, truth)


LARGE = {"peaks": peaks, "decays": decays}


def own_time(args):
    """The time includes that of the model, which is a fraction of a second in all."""
    for name in args.problems or LARGE:
        for seed in args.seeds:
            problem, start = LARGE[name](np.random.default_rng(seed)), time.process_time()
            drawn = asktell.posterior(
                problem.residuals, problem.space, sigma=problem.sigma, budget=args.budget, seed=seed
            )
            print(f"{name:8} {time.process_time() - start:.1f} s  {drawn!r}  {drawn.surrogate_error:.3f}", flush=True)


def main():
    tracks = {"curved": curved, "models": models, "modes": modes, "time": own_time}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("track", choices=tracks)
    parser.add_argument("--problems", nargs="+")
    parser.add_argument("--seeds", type=int, nargs="+", default=range(201, 207))
    parser.add_argument("--budget", type=int)
    parser.add_argument("--emcee", type=int, default=3, help="how many runs of emcee to count")
    parser.add_argument("--cache", type=Path, default=Path("emcee-chains"), help="a folder for the long runs")
    args = parser.parse_args()
    tracks[args.track](args)


if __name__ == "__main__":
    main()
