"""Reads the files of NIST's Statistical Reference Datasets for nonlinear regression."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Case(NamedTuple):
    residuals: Callable
    starts: np.ndarray  # the two official ones
    squares: float  # the certified sum
    errors: np.ndarray  # the certified standard deviations


def read(path):
    text = path.read_text()
    formula = re.search(r"^\s*(log\[y\]|y)\s*=(.*?)\+\s*e\s*$", text[text.index("Model:") :], re.S | re.M)
    model = compile(" ".join(formula[2].translate(str.maketrans("[]", "()")).split()), path.name, "eval")
    table = np.array(re.findall(r"^\s*b\d+\s*=" + r"\s+(\S+)" * 4, text, re.M), dtype=float).T
    header, *lines = text[text.rindex("Data:") + 5 :].strip().splitlines()
    names = dict(zip(header.split(), np.loadtxt(lines).T, strict=True))
    observed = names["y"] if formula[1] == "y" else np.log(names["y"])
    names |= {name: getattr(np, name) for name in ("exp", "sin", "cos", "arctan", "pi")} | {"__builtins__": {}}

    def residuals(b):
        with np.errstate(all="ignore"):
            return eval(model, names | {f"b{i + 1}": value for i, value in enumerate(b)}) - observed

    return Case(residuals, table[:2], float(re.search(r"Residual Sum of Squares:\s*(\S+)", text)[1]), table[3])
