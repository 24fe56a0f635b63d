"""Compares `design` with known optimal designs and with random choices, and measures the coverage of forecast bands.

Usage: python benchmarks/forecasts.py [--sets 200]

Each simulated data set is fitted, three measurements are added, and the fit is repeated with them. They are chosen
once by `design` and once at random, from the same candidates. A band's shrinkage is its width before over that after.
"""

import argparse
import functools
import itertools

import numpy as np

import asktell


def rate(p, s):
    return p["V"] * s / (p["K"] + s)


def decay(p, t):
    return p["a"] * np.exp(-p["k"] * t)


def intermediate(p, t):
    """The concentration of B in A -> B -> C."""
    return p["a"] * p["k1"] / (p["k1"] - p["k2"]) * (np.exp(-p["k2"] * t) - np.exp(-p["k1"] * t))


# The model, the truth, sigma, the positions that were measured, the candidates, and the position of the forecast.
PROBLEMS = {
    "Michaelis-Menten": (rate, {"V": 2, "K": 3}, 0.01, np.linspace(0.25, 2, 8), np.geomspace(0.1, 30, 40), 100),
    "decay": (decay, {"a": 5, "k": 0.2}, 0.02, np.linspace(0, 0.5, 6), np.linspace(0, 2, 41), 5),
    "A -> B -> C": (
        intermediate,
        {"a": 1, "k1": 2, "k2": 0.2},
        0.005,
        np.linspace(0.2, 2, 10),
        np.geomspace(0.05, 10, 40),
        15,
    ),
}


def fit(model, truth, x, y, sigma):
    space = {name: asktell.Real(value / 3, value * 3, log=True) for name, value in truth.items()}
    return asktell.fit(lambda p: model(p, x) - y, space, sigma=sigma, seed=1)


def known_designs():
    """The new measurements are so precise that they alone count, as the textbook designs assume."""
    for name, top, known in (("Michaelis-Menten", 30, [3 * 30 / (2 * 3 + 30), 30]), ("decay", 20, [0, 1 / 0.2])):
        model, truth, _, x, *_ = PROBLEMS[name]
        result, grid = fit(model, truth, x, model(truth, x), 1), np.linspace(0, top, 100 * top + 1)
        chosen = result.design(functools.partial(at, model, grid), sigma=1e-3, n=2)
        print(f"{name}: chose {np.sort(grid[chosen]).round(2).tolist()}, and the D-optimal design is {known}")


def against_every_batch():
    """Print the forecast's error with the chosen batch, over the least with any three candidates, at the truth."""
    for name, (model, truth, sigma, x, candidates, target) in PROBLEMS.items():
        stepped = [truth | {key: value + 1e-20j} for key, value in truth.items()]
        old, new, aim = (np.array([model(p, each).imag for p in stepped]).T * 1e20 for each in (x, candidates, target))
        chosen = fit(model, truth, x, model(truth, x), sigma).design(
            functools.partial(at, model, candidates), sigma=sigma, n=3, forecast=functools.partial(at, model, target)
        )
        rows = new[np.array([chosen, *itertools.combinations(range(len(new)), 3)])]
        variances = np.linalg.inv(old.T @ old + rows.transpose(0, 2, 1) @ rows) @ aim @ aim
        print(f"{name}: the band is {np.sqrt(variances[0] / variances.min()):.4f} times the narrowest possible")


def at(model, x, p):
    return model(p, x)


def one_data_set(rng, model, truth, sigma, x, candidates, target):
    """Return the band before, with the chosen measurements and with the random ones."""

    def measured(x):
        return model(truth, x) + sigma * rng.normal(size=len(x))

    def forecast(p):
        return model(p, target)

    y = measured(x)
    results = [fit(model, truth, x, y, sigma)]
    chosen = results[0].design(lambda p: model(p, candidates), sigma=sigma, n=3, forecast=forecast)
    for new in (candidates[chosen], rng.choice(candidates, 3, replace=False)):
        results.append(fit(model, truth, np.append(x, new), np.append(y, measured(new)), sigma))
    return [result.band(forecast) for result in results]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=200)
    sets = parser.parse_args().sets
    known_designs()
    against_every_batch()
    print("\n| problem | median shrinkage: chosen | random | ratio | coverage: before | chosen | random |")
    print("| --- " * 7 + "|")
    for name, problem in PROBLEMS.items():
        rng, true = np.random.default_rng(0), problem[0](problem[1], problem[-1])
        low, high = np.array([one_data_set(rng, *problem) for _ in range(sets)]).transpose(2, 0, 1)
        chosen, random = np.median((high - low)[:, :1] / (high - low)[:, 1:], axis=0)
        coverage = " | ".join(f"{share:.1%}" for share in ((low <= true) & (true <= high)).mean(axis=0))
        print(f"| {name} | {chosen:.1f} | {random:.1f} | {chosen / random:.1f} | {coverage} |", flush=True)


if __name__ == "__main__":
    main()
