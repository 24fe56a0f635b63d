"""Writes the checkpoints and pickles of the installed release to one zip file, with what each strategy knew.

Run it once for each release, as `PYTHONPATH=tests python tests/samples/write_release.py tests/samples/release-X.zip`.
"""

import json
import pickle
import sys
import tempfile
import zipfile
from pathlib import Path

import numpy as np
from scenarios import SCENARIOS, VARIANTS, create

import asktell
from asktell._core.driver import StrategyDriver
from asktell._util import tags

AUTO = {"separable": 110, "noisy": 10, "noise-found": 90, "announced": 140, "announced-fit": 75, "unannounced": 130}
CHECKPOINTS = ("auto", "cmaes", "cmaes-bipop", "nsga2", "gauss-newton")  # Every strategy has a pickle.


def cases():
    yield from ((label, "plain", 12) for label in (*asktell.available(), *VARIANTS))
    yield from (("auto", name, AUTO.get(name, 30)) for name in SCENARIOS if name not in ("plain", "large"))
    yield from [("cmaes", "mixed", 12), ("cmaes", "constrained", 12), ("nsga2", "front", 1)]


def strategies():
    for label, scenario, evaluations in cases():
        SCENARIOS[scenario].drive(opt := create(label, scenario), evaluations)
        yield label, scenario, opt
    settings = {"plain": {"budget": 60, "maximize": True}, "mixed": {"budget": 60}}
    settings |= {"constrained": {"region": np.sum, "x0": [-1, 0, 0], "scale": 0.5, "equalities": 3.0}}
    for scenario, given in settings.items():
        SCENARIOS[scenario].drive(opt := asktell.create("auto", SCENARIOS[scenario].space, seed=1, **given), 20)
        yield "auto-settings", scenario, opt


def facts(opt):
    return {
        "counts": [opt.evaluations, opt.failures, opt.changes],
        "front": [[each.x.tolist(), np.asarray(each.value).tolist()] for each in opt.front],
        "pending": [point.tolist() for point in StrategyDriver(opt).pending_points()],
    }


def other_objects(folder):
    space = {"a": (0, 4), "k": asktell.Real(0.1, 10, log=True)}
    times = np.array([0.0, 1.0, 2.0, 3.0])
    measured = np.array([2.0, 1.2, 0.8, 0.4])

    def decay(p):
        return p["a"] * np.exp(-p["k"] * times) - measured

    curve, delays = Path(folder, "curve.csv"), Path(folder, "delays.csv")
    curve.write_text("time,value,sigma\n1,1.0,0.5\n3,2.0,0.25\n")
    delays.write_text("T_K,P_Pa,x_H2,x_O2,x_Ar,delay_us\n1300,2e5,0.02,0.01,0.97,60")
    calibration = asktell.problems.MechanismCalibration("h2o2.yaml", delays, reactions={"H + O2 <=> O + OH": 3})
    best = asktell.minimize(lambda p: (p["a"] - 1) ** 2 + p["k"], space, budget=20, seed=1)
    front = asktell.minimize(lambda p: [p["a"], p["k"] - p["a"]], space, objectives=2, budget=20, seed=1)
    booth = asktell.problems.get("booth")
    return {
        "fit": asktell.fit(decay, space, sigma=0.1, budget=40, seed=1),
        "intervals": asktell.fit(decay, space, sigma=0.1, intervals=0.95, seed=1),
        "posterior": asktell.posterior(decay, space, sigma=0.1, draws=200, seed=1),
        "mechanism": calibration.fit(),
        "curve": asktell.Observations(curve, along="time"),
        "minimize": best,
        "front": front,
        "comparison": asktell.compare(["random"], [booth], budget=10, seeds=1),
        "linear": asktell.Linear([1, 2], high=3),
        "observations": asktell.Observations("tests/samples/study-1/observed.csv", "y", sigma=0.1),
        "program": asktell.Program(["python", "-c", "print(2 * {a})"], here="/"),
        "problem": asktell.problems.noisy(asktell.problems.shifted(booth, seed=1), 0.1, seed=1),
        "changing-problem": asktell.problems.moving_peaks(seed=1),
    }


def main(path):
    known = {}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_LZMA) as archive, tempfile.TemporaryDirectory() as folder:
        for label, scenario, opt in strategies():
            stem = f"{label}.{scenario}"
            opt.ask(2)
            known[stem] = facts(opt)
            archive.writestr(f"strategies/{stem}.pickle", pickle.dumps(opt))
            if label in (*CHECKPOINTS, "auto-settings"):
                opt.save(Path(folder, "checkpoint"))
                archive.write(Path(folder, "checkpoint"), f"strategies/{stem}.checkpoint")
        archive.writestr("strategies.json", json.dumps(known))
        names = map(tags.location, tags._CLASSES.values())
        archive.writestr("classes.txt", " ".join(name for name in names if name.startswith("asktell.strategies.")))
        for name, value in other_objects(folder).items():
            archive.writestr(f"objects/{name}.pickle", pickle.dumps(value))


if __name__ == "__main__":
    main(sys.argv[1])
