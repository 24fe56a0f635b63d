"""Means, standard errors and rank tests over the seeds of a comparison."""

import math
from typing import Any

import numpy as np

from .._util.types import Array
from .rank_tests import holm, signed_rank_p


def statistics_by_strategy(samples: dict[str, Array], baseline: str) -> dict[str, dict[str, Any]]:
    """Summarize one measure on one problem. Each strategy has a value for each seed, or NaN where it is not known."""
    rows = {
        label: _mean_and_stderr(values) | dict.fromkeys(("lower", "higher", "p_value"))
        for label, values in samples.items()
    }
    reference = samples[baseline]
    tested = {
        label: values
        for label, values in samples.items()
        if label != baseline and not np.isnan([values, reference]).any()
    }
    p_values = holm([signed_rank_p(values, reference) for values in tested.values()])
    for (label, values), p in zip(tested.items(), p_values, strict=True):
        rows[label] |= {
            "lower": int((values < reference).sum()),
            "higher": int((values > reference).sum()),
            "p_value": p,
        }
    return rows


def _mean_and_stderr(values: Array) -> dict[str, Any]:
    with np.errstate(all="ignore"):
        mean = float(values.mean())
        stderr = float(values.std(ddof=1)) / math.sqrt(len(values)) if len(values) > 1 else math.nan
    return {"mean": None if math.isnan(mean) else mean, "stderr": None if math.isnan(stderr) else stderr}
