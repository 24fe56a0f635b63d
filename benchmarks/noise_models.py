"""How often 95% intervals hold the truth when the noise has groups, autocorrelation or censored values.

Run as `python benchmarks/noise_models.py [DATA_SETS] [CASE ...]`. Each case fits two parameters to simulated tables of
measurements, scored as in a study file. For each parameter it prints the share of the data sets whose truth lies within
1.96 standard errors, and within the profile interval. The "plain" line ignores the structure of the noise: it pools the
columns, takes the residuals for independent, and drops the values below the limit.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

import asktell
from asktell._fitting.profiles.schedule import search_and_profile
from asktell._running.setup import prepare
from asktell._scoring.scoring import Scoring, Weighting

SPACE, TRUTH = asktell.Space([(0.1, 10), (0.05, 5)]), np.array([2.0, 0.5])
CASES = {
    "two-outputs": {"points": 20, "sigmas": [0.02, 0.6]},
    "two-short-outputs": {"points": 8, "sigmas": [0.02, 0.6]},
    "autocorrelated": {"points": 100, "rho": 0.8},
    "autocorrelated-short": {"points": 50, "rho": 0.8},
    "autocorrelated-uneven": {"points": 100, "rho": 0.8, "uneven": True},
    "censored": {"points": 30, "censored": True},
    "censored-known-sigma": {"points": 30, "censored": True, "known": True},
}


def model(x, t, outputs):
    left = x[0] * np.exp(-x[1] * t)
    return np.column_stack([left, 5 * (x[0] - left)])[:, :outputs]


def fit_once(path, seed, plain, points, sigmas=(0.1,), rho=0.0, uneven=False, censored=False, known=False):
    rng = np.random.default_rng(seed)
    t = np.sort(rng.uniform(0, 6, points)) if uneven else np.linspace(0, 6, points)
    noise = rng.normal(size=(points, len(sigmas)))
    for i, link in enumerate(rho ** (np.diff(t) * (points - 1) / 6), 1):
        noise[i] = link * noise[i - 1] + np.sqrt(1 - link**2) * noise[i]
    limit = float(model(TRUTH, np.array([4.0]), 1)[0, 0]) if censored else -np.inf  # a third of the times are later
    data, names = model(TRUTH, t, len(sigmas)) + noise * sigmas, ["A", "B"][: len(sigmas)]
    rows = [[str(y) if y >= limit else "" if plain else f"<{limit}" for y in row] for row in data.tolist()]
    lines = [",".join([str(time), *row]) for time, row in zip(t.tolist(), rows, strict=True)]
    path.write_text("\n".join([",".join(["t", *names]), *lines]))
    observations = asktell.Observations(path, names, along="t", sigma=sigmas[0] if known else None)
    weighting = Weighting.of(SPACE, None, None, autocorrelated=bool(rho) and not plain)
    scoring = Scoring.of(SPACE, observations, weighting, by_column=not plain)

    def misfits(x):
        return observations._misfits(model(x, t, len(sigmas)), None)

    loop = prepare(misfits, SPACE, None, "auto", {"seed": seed}, scoring, gives_residuals=True)
    with loop.running():
        return search_and_profile(loop, 0.95)


def main(count, names):
    print("| case | noise model | 1.96 standard errors | profile | scatter of the rate | converged | evaluations |")
    print("| --- | --- | --- | --- | --- | --- | --- |")
    for name, plain in ((name, plain) for name in names for plain in (False, True)):
        with tempfile.TemporaryDirectory() as folder:
            fits = [fit_once(Path(folder, "data.csv"), seed, plain, **CASES[name]) for seed in range(count)]
        near = np.mean([np.abs(each.x - TRUTH) <= 1.96 * each.stderr for each in fits], axis=0)
        inside = np.mean([(each.intervals[:, 0] <= TRUTH) & (each.intervals[:, 1] >= TRUTH) for each in fits], axis=0)
        cells = [
            *(", ".join(f"{share:.1%}" for share in shares) for shares in (near, inside)),
            f"{np.std([each.x[1] for each in fits]):.2g}",
            str(sum(each.converged for each in fits)),
            f"{np.median([each.evaluations for each in fits]):.0f}",
        ]
        print(f"| {name} | {'plain' if plain else 'fitted'} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 200, sys.argv[2:] or CASES)
