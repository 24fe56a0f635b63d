"""Runs needed, over 20 seeds, on two engineering designs (to 0.1%) and on an ellipsoid with binaries (to 1e-8)."""

import sys

import numpy as np

import asktell
from asktell import Integer


def welded_beam(x):
    weld, length, height, width = x
    load, span, young, shear = 6000, 14, 30e6, 12e6
    arm = np.hypot(length / 2, (weld + height) / 2)
    polar = 2 * np.sqrt(2) * weld * length * (length**2 / 12 + ((weld + height) / 2) ** 2)
    direct, torsion = load / (np.sqrt(2) * weld * length), load * (span + length / 2) * arm / polar
    buckling = 4.013 * young * height * width**3 / 6 / span**2 * (1 - height / (4 * span) * np.sqrt(young / shear))
    bar = 0.04811 * height * width * (span + length)
    return 1.10471 * weld**2 * length + bar, [
        np.sqrt(direct**2 + direct * torsion * length / arm + torsion**2) - 13600,
        6 * load * span / (width * height**2) - 30000,
        weld - width,
        0.10471 * weld**2 + bar - 5,
        0.125 - weld,
        4 * load * span**3 / (young * height**3 * width) - 0.25,
        load - buckling,
    ]


def pressure_vessel(x):
    shell, head, radius, length = x * [0.0625, 0.0625, 1, 1]  # plates come in sixteenths of an inch
    cost = 0.6224 * shell * radius * length + 1.7781 * head * radius**2 + shell**2 * (3.1661 * length + 19.84 * radius)
    volume = np.pi * radius**2 * (length + 4 / 3 * radius)
    return cost, [0.0193 * radius - shell, 0.00954 * radius - head, 1296000 - volume, length - 240]


def ellipsoid(x):
    return float((x - _OPTIMUM) ** 2 @ np.logspace(0, 6, 20))


_OPTIMUM = np.append(np.random.default_rng(77).uniform(-3, 3, 10), [1, 0, 0, 1, 1, 0, 1, 0, 1, 1])

# The function, its number of constraints, the space, the target and the budget. The first two optima are published.
PROBLEMS = {
    "welded beam": (welded_beam, 7, [(0.1, 2), (0.1, 10), (0.1, 10), (0.1, 2)], 1.001 * 1.724852, 2000),
    "pressure vessel": (pressure_vessel, 4, [Integer(1, 99)] * 2 + [(10, 200)] * 2, 1.001 * 6059.714, 2000),
    "ellipsoid, 10 binaries": (ellipsoid, 0, [(-5, 5)] * 10 + [Integer(0, 1)] * 10, 1e-8, 20_000),
}


def solve(name, strategy, seed):
    f, constraints, space, target, budget = PROBLEMS[name]
    return asktell.minimize(
        f, space, constraints=constraints, target=target, budget=budget, strategy=strategy, seed=seed
    )


if __name__ == "__main__":
    for strategy in sys.argv[1:] or ["auto"]:
        for name in PROBLEMS:
            runs = [
                r.evaluations for r in (solve(name, strategy, seed) for seed in range(1, 21)) if r.reason == "target"
            ]
            spent = f", median {np.median(runs):.0f} runs, most {max(runs)}" if runs else ""
            print(f"{strategy:8}{name:24}{len(runs)} of 20{spent}", flush=True)
