"""Running plants, in their own units, that are tuned for 300 periods while their readings are noisy.

A disturbance is steady, drifts and steps unseen, or follows a cycle and is measured. The loss is the profit that is
missed, as a share of what never moving misses; a period beyond a limit earns no more than the optimum. 'off' is the
share of periods in which a limit is broken by more than twice its noise. A move beyond the plant's limit is cut short.
'seeker' is extremum seeking that knows each plant's scales and noise; the strategies get only the bounds and the limit.
With --time, the script instead gives the time of a step of 'online' with 10 parameters, early and late in a long run.
"""

import argparse
import functools
import math
import time
from typing import NamedTuple

import harness
import numpy as np
from frequent import fermenter
from scipy.optimize import minimize

import asktell

PERIODS = 300
DISTURBANCES = {
    "steady": lambda t: 0.5,
    "unseen": lambda t: 0.45 - 0.0007 * t + 0.3 * (t >= 130) - 0.15 * (t >= 220),
    "measured": lambda t: 0.5 + 0.3 * math.sin(t / 9),
}


class Plant(NamedTuple):
    run: object  # (set points, disturbance from 0 to 1) -> the profit, and the excess over each limit
    bounds: list
    start: list
    max_move: list
    noise: list


def boiler(x, load):
    """The efficiency in percent and the carbon monoxide in ppm, by excess oxygen, burner tilt and recirculation."""
    oxygen, tilt, recirculation = x
    mixing = oxygen - 0.002 * (tilt - 20 * load + 4) ** 2 - 0.03 * recirculation - 0.8 * load
    monoxide = 30 + 900 * math.exp(-mixing)
    return np.array([92 - 0.45 * oxygen - 0.001 * monoxide - 0.003 * (recirculation - 18) ** 2, monoxide - 200])


def chemostat(x, price):
    """The profit for each hour and the heat, by dilution rate, feed and temperature."""
    y = fermenter((np.array(x) - [0.05, 10, 300]) / [0.25, 30, 12])
    return np.array([4000 * y[0] - (300 + 300 * price) * y[1], 1e4 * (y[2] - 1.6 + 0.3 * price)])


def beam(x, warmth):
    """The power in watts through an aperture, by eight mirror angles in radians."""
    offsets = np.tril(np.ones((8, 8))) @ (np.array(x) / 1e-3 - 0.25 * np.sin(np.arange(8) * 2 + 2 * warmth)) / 1.6
    return np.array([2e-6 * math.exp(-offsets @ offsets / 2)])


def solar(x, shade):
    """The power of a string of solar cells by its voltage."""
    return np.array([x[0] * (9 - 3 * shade - math.exp((x[0] - 520 + 90 * shade) / 28))])


def column(x, feed):
    """The profit of a distillation column and its two impurities, by reflux, draw, pressure and preheating."""
    reflux, draw, pressure, preheat = x
    sharpness = math.log(2.6 - 0.15 * pressure) * 11 * reflux / (reflux + 1.5) - 2 * (preheat - 0.3 - 0.4 * feed) ** 2
    top, bottom = (math.exp(-sharpness / 2 + sign * 6 * (draw - 0.46 - 0.08 * feed)) for sign in (1, -1))
    profit = 900 * draw - 60 * (reflux + 1) * draw - 45 / pressure
    return np.array([profit, top - 0.07, bottom - 0.1])


PLANTS = {
    "boiler": Plant(boiler, [(1, 8), (-25, 25), (0, 30)], [5.5, -8, 5], [0.25, 2, 1.5], [0.02, 3]),
    "chemostat": Plant(chemostat, [(0.05, 0.3), (10, 40), (300, 312)], [0.1, 15, 303], [0.01, 1.5, 0.5], [25, 100]),
    "beam": Plant(beam, [(-1e-3, 1e-3)] * 8, [3e-4, -2e-4] * 4, [1e-4] * 8, [1e-8]),
    "solar": Plant(solar, [(200, 540)], [300], [8], [10]),
    "column": Plant(
        column, [(1, 9), (0.35, 0.65), (1, 5), (0, 1)], [7, 0.5, 1.5, 0.5], [0.3, 0.01, 0.2, 0.05], [0.5, 5e-4, 5e-4]
    ),
}


def seeker(plant, seed, measured):
    """A dither along each axis, a plane through the last two cycles, and a step that keeps to the limits on it."""
    (low, high), move, dim = np.transpose(plant.bounds), np.array(plant.max_move), len(plant.start)
    unit, centre, rows = 20 * move, np.array(plant.start, dtype=float), []
    samples = np.random.default_rng(0).uniform(low, high, (200, dim))
    sizes = np.subtract(*np.percentile([plant.run(x, 0.5) for x in samples], [90, 10], axis=0))
    while True:
        x, y, _ = yield centre + 0.4 * move * np.vstack([np.eye(dim), -np.eye(dim)])[len(rows) % (2 * dim)]
        rows.append([*x / unit, *y / sizes])
        if len(rows) >= 2 * dim:
            recent = np.array(rows[-4 * dim :])
            design = np.column_stack([np.ones(len(recent)), recent[:, :dim] - centre / unit])
            plane = np.linalg.lstsq(design, recent[:, dim:], rcond=None)[0]
            step = 0.02 * plane[1:, 0]
            for level, *normal, noise in np.vstack([plane, plant.noise / sizes]).T[1:]:
                excess = (level + 0.02 * np.abs(normal).max() + noise) / dim + normal @ step
                step -= max(excess, 0) * np.array(normal) / np.dot(normal, normal)
            centre = np.clip(centre + unit * step * min(1, 0.02 / np.abs(step).max()), low, high)


def strategy(name, plant, seed, measured):
    extra, dim = [] if measured is None else [measured], len(plant.start)
    moves = [*plant.max_move, *[1] * len(extra)]
    settings = {"max_move": moves} if name == "online" else {"scale": moves, "noisy": True, "dynamic": True}
    space = plant.bounds + [(0, 1)] * len(extra)
    opt = asktell.create(name, space, x0=plant.start + extra, maximize=True, seed=seed, **settings)
    while True:
        point = opt.ask(1, fixed={dim: measured} if extra else None)[0]
        x, y, measured = yield point[:dim]
        opt.tell([[*x, *point[dim:]]], y[:1], constraints=[y[1:]] if len(y) > 1 else None)


@functools.cache
def most_profit(name, disturbance):
    plant = PLANTS[name]
    (low, high), noise = np.transpose(plant.bounds), 100 * np.array(plant.noise)

    def run(u):
        return plant.run(low + u * (high - low), disturbance) / noise

    limits = [{"type": "ineq", "fun": lambda u: -run(u)[1:]}] if len(noise) > 1 else []
    start, bounds = (plant.start - low) / (high - low), [(0, 1)] * len(low)
    return (
        -noise[0]
        * minimize(lambda u: -run(u)[0], start, method="SLSQP", bounds=bounds, constraints=limits, tol=1e-10).fun
    )


def operate(case):
    """Return the loss, and the share of periods off spec."""
    method, name, scenario, seed = case
    plant, rng, rows = PLANTS[name], np.random.default_rng([seed, 13]), []
    disturbances = [round(DISTURBANCES[scenario](t), 3) for t in range(PERIODS + 1)]
    seen = disturbances if scenario == "measured" else [None] * len(disturbances)
    controller = (seeker if method == "seeker" else functools.partial(strategy, method))(plant, seed, seen[0])
    x, wanted, move = np.array(plant.start, dtype=float), next(controller), np.array(plant.max_move)
    for disturbance, following in zip(disturbances, seen[1:], strict=False):
        x = np.clip(np.clip(wanted, x - move, x + move), *np.transpose(plant.bounds))
        y, best = plant.run(x, disturbance), most_profit(name, disturbance)
        is_off = (y[1:] > 2 * np.array(plant.noise[1:])).any()
        rows.append([max(best - y[0], 0), best - plant.run(plant.start, disturbance)[0], is_off])
        wanted = controller.send((x, y + plant.noise * rng.normal(size=len(y)), following))
    lost, idle, off = np.mean(rows, axis=0)
    return lost / idle, off


def time_steps(steps):
    rng, opt, start = np.random.default_rng(0), asktell.create("online", [(0, 1)] * 10, max_move=0.05, seed=1), 0
    for step in range(1, steps + 1):
        if step % 1000 == 800:
            start = time.process_time()
        x = opt.ask(1)
        offsets = x[0] - 0.4 - 0.1 * np.sin(step / 500 + np.arange(10))
        opt.tell(x, offsets @ offsets + 0.003 * rng.normal(), constraints=[[x.mean() - 0.38 + 0.001 * rng.normal()]])
        if step in (1000, steps):
            print(f"step {step}: {5 * (time.process_time() - start):.1f} ms")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("methods", nargs="*", help="seeker, or the names of strategies")
    parser.add_argument("--plants", nargs="+", default=list(PLANTS))
    parser.add_argument("--seeds", type=int, nargs="+", default=[101, 102])
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--time", type=int, metavar="STEPS", help="a multiple of 1,000")
    args = parser.parse_args()
    if args.time:
        time_steps(args.time)
    for name in args.plants if args.methods else ():
        for method in args.methods:
            cases = [(method, name, scenario, seed) for scenario in DISTURBANCES for seed in args.seeds]
            table = np.reshape(harness.fan_out(operate, cases, args.workers), (3, -1, 2)).mean(axis=1)
            cells = (f"{each} {loss:.3f}, {off:.1%} off" for each, (loss, off) in zip(DISTURBANCES, table, strict=True))
            print(f"{name:10}{method:8}" + "".join(f"{cell:>28}" for cell in cells), flush=True)


if __name__ == "__main__":
    main()
