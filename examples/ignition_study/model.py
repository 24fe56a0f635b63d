"""The ignition model as an outside program: multipliers from parameters.json, a delay per experiment to delays.csv."""

import json
import math
import sys
from pathlib import Path

from asktell.problems import IgnitionCalibration

multipliers = json.loads(Path("parameters.json").read_text())  # named by their equations
model = IgnitionCalibration("h2o2.yaml", dict.fromkeys(multipliers, 1), sys.argv[1])
ratios = model.residuals(list(multipliers.values()))  # as logarithms, and capped where nothing ignites
delays = [1e6 * experiment.delay * math.exp(ratio) for experiment, ratio in zip(model.experiments, ratios, strict=True)]
Path("delays.csv").write_text("delay_us\n" + "".join(f"{delay:.8g}\n" for delay in delays))
