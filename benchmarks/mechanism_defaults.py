"""Cross-validates the settings of a mechanism's calibration, leaving out one source paper at a time.

It takes a finished study, and linearizes every simulation at its result, so that hundreds of fits take no further
simulation. A figure is the mean, over the data sets, of the mean squared residual in stated deviations (at most 25).
Shock tubes count from 1000 K. With --set, it also tries other values of one setting at a time.
"""

import argparse
import tomllib
from pathlib import Path

import harness  # noqa: F401  (it sets the thread count)
import attrs
import numpy as np

from asktell._cli.kinetics import KineticsStudy
from asktell._kinetics.fitting.model import Model
from asktell._kinetics.fitting.objective import Misfit
from asktell._kinetics.fitting.steps import best_step
from asktell._kinetics.fitting.summary import ERROR_LIMIT
from asktell._scoring.loss import Loss


class Linearized:
    """The residuals of a study as a linear function of all that a rate's change can hold."""

    def __init__(self, path):
        study = KineticsStudy.read(path)
        self.calibration = calibration = study.calibration
        point = calibration.read(study.journal).search.x
        with calibration._simulator(study.journal, None, False) as simulator:
            model = Model.of(simulator, calibration._choice, calibration._loss)
            self.nominal = dict(zip(simulator.cases, model.nominal, strict=True))
            outcomes = dict(zip(simulator.cases, simulator.available(model.mechanism(point)), strict=True))
        self.columns, self.gas = simulator.columns, simulator.original.solution()
        self.cases = [c for c in model.objective.cases if outcomes[c].values is not None]
        misfit = Misfit.of(self.cases, [outcomes[c] for c in self.cases], self.columns, None)
        change = model.parameters.jacobian(misfit.jacobian, self.columns) @ point
        self.misfit = attrs.evolve(misfit, residuals=misfit.residuals - change)
        self.start = Misfit.of(self.cases, [self.nominal[c] for c in self.cases], self.columns, None)
        rows = [case for case in self.cases for _ in case.observed]
        self.names, self.kinds, self.papers = (
            np.array([getattr(case.data_set, field) for case in rows]) for field in ("name", "kind", "paper")
        )
        self.counts = np.array([c.data_set.kind != "shock tube" or c.temperature >= 1000 for c in rows])

    def predicted(self, is_fitted, choice, loss):
        """Return all residuals after choosing the parameters from, and fitting them to, these rows alone."""
        weights = self.misfit.weights * is_fitted
        start = attrs.evolve(self.start, weights=weights, loss=loss)
        parameters = choice.parameters(self.columns, start)
        jacobian = parameters.jacobian(self.misfit.jacobian, self.columns)
        point, _ = best_step(
            np.zeros(len(parameters)), Misfit(self.misfit.residuals, jacobian, weights, loss), parameters
        )
        return self.misfit.residuals + jacobian @ point, len(parameters)

    def errors(self, residuals):
        errors = {}
        for name in dict.fromkeys(self.names[self.counts]):
            rows = (self.names == name) & self.counts
            errors.setdefault(self.kinds[rows][0], []).append(min(ERROR_LIMIT, np.mean(residuals[rows] ** 2)))
        return {kind: np.mean(values) for kind, values in errors.items()} | {
            "all": np.hstack([*errors.values()]).mean()
        }

    def row(self, settings):
        own = self.calibration._choice
        choice = own.of(self.gas, settings.get("reactions"), settings.get("uncertainty"), settings.get("vary"))
        loss = Loss.of(
            settings.get("loss", self.calibration._loss.name), settings.get("loss_scale", self.calibration._loss.scale)
        )
        left_out = np.zeros(len(self.papers))
        for paper in set(self.papers):
            left_out[self.papers == paper] = self.predicted(self.papers != paper, choice, loss)[0][self.papers == paper]
        fitted, count = self.predicted(True, choice, loss)
        return count, self.errors(fitted), self.errors(left_out)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", type=Path)
    parser.add_argument(
        "--set", nargs="*", default=[], metavar="TOML", help="such as 'loss = \"cauchy\", loss_scale = 3'"
    )
    args = parser.parse_args()
    linearized = Linearized(args.study)
    print(f"{len(set(linearized.papers))} papers; each cell is fitted / left out")
    for number, text in enumerate(["", *args.set]):
        count, fitted, left_out = linearized.row(tomllib.loads(f"row = {{{text}}}")["row"])
        if not number:
            print("parameters", *(f"{kind[:13]:>13}" for kind in fitted))
        print(f"{count:10}", *(f"{fitted[k]:6.2f} /{left_out[k]:5.2f}" for k in fitted), text or "defaults", flush=True)
