"""What the readers of all formats share: notes, rows that are left out, deviations and the identity of a paper."""

import math
import re
import urllib.parse
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TypeVar

from ..experiments import check_total
from .conditions import Conditions, is_logarithmic
from .data_set import DataSet, Measurement

Row = TypeVar("Row")
Result = TypeVar("Result")

MAX_RELATIVE_DEVIATION = 2.0  # a larger one is a percentage or a factor
_MAX_NOTES = 50


def usable_rows(rows: Iterable[tuple[str, Row]], convert: Callable[[Row], Result], notes: list[str]) -> list[Result]:
    """Convert rows, each given with its place in the file. A row that raises ValueError is left out with a note.

    Raises:
        ValueError: No row is left.
    """
    results, faults = [], dict[str, list[str]]()
    for place, row in rows:
        try:
            results.append(convert(row))
        except ValueError as error:
            faults.setdefault(str(error), []).append(place)
    if not results:
        raise ValueError(next((f"{places[0]}: {fault}" for fault, places in faults.items()), "it has no data points"))
    for fault, places in faults.items():
        notes.append(f"Left out {places[0]}{f' and {len(places) - 1} more' if places[1:] else ''}: {fault}.")
    return results


def standard_deviation(stated: float, is_relative: bool, value: float, of_logarithm: bool, notes: list[str]) -> float:
    """Return a stated deviation in the unit of the value, or as that of its logarithm. NaN if it is of no use."""
    if is_relative and stated > MAX_RELATIVE_DEVIATION:
        notes.append(f"A relative standard deviation above {MAX_RELATIVE_DEVIATION:g} is not used; write 0.1 for 10%.")
        return math.nan
    if is_relative != of_logarithm:
        stated = stated * abs(value) if is_relative else stated / value
    return float(stated) if 0 < stated < math.inf else math.nan


def relative_deviation(stated: float, is_relative: bool) -> float:
    """Return a stated deviation if it is a relative one that can be used, and otherwise 0."""
    return float(stated) if is_relative and 0 < stated <= MAX_RELATIVE_DEVIATION else 0.0


def single_value(
    conditions: Conditions, value: float, stated: float, is_relative: bool, notes: list[str]
) -> Measurement:
    deviation = standard_deviation(stated, is_relative, value, is_logarithmic(conditions), notes)
    return Measurement(conditions, (float(value),), (deviation,), (relative_deviation(stated, is_relative),))


def mole_fractions(amounts: Mapping[str, float]) -> dict[str, float]:
    """Return the fractions of the species that are present, from amounts that sum to about 1 or 100."""
    for name, amount in amounts.items():
        if not amount >= 0:
            raise ValueError(f"the fraction of {name} is {amount:g}, but must be 0 or more")
    check_total(amounts)
    scale = 100 if sum(amounts.values()) > 2 else 1
    return {name: float(amount / scale) for name, amount in amounts.items() if amount}


def data_set(
    name: str,
    kind: str,
    measurements: Sequence[Measurement],
    doi: str,
    citation: str,
    notes: Iterable[str],
    *,
    label: str = "",
    states_apparatus: bool = False,
) -> DataSet:
    citation, distinct = " ".join(citation.split()), list(dict.fromkeys(notes))
    if len(distinct) > _MAX_NOTES:
        distinct[_MAX_NOTES:] = [f"There are {len(distinct) - _MAX_NOTES} more notes."]
    paper = normal_doi(doi) or _normal_citation(citation)
    origin = paper, label.casefold()
    return DataSet(name, kind, tuple(measurements), paper or name, citation, tuple(distinct), origin, states_apparatus)


def normal_doi(text: str) -> str:
    """Return the DOI in a text or an address, in lower case, or else an empty string."""
    found = re.search(r"10\.[0-9]{4,9}/\S+", urllib.parse.unquote(text))
    return found[0].lower().rstrip(".,") if found else ""


def _normal_citation(citation: str) -> str:
    """Return the words of a citation, without the figure or table that tells one file of a paper from the next."""
    paper = re.split(r"\b(?:fig(?:ure)?s?|tables?)\b\W{0,3}[a-z]?[0-9]", citation.casefold())[0]
    return " ".join(re.findall(r"\w+", paper))
