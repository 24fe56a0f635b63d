"""Converts a journal's points from the space in which they were evaluated to an edited one, and names the edits.

Both spaces are given as a start record describes them. Parameters are matched by name, and choices by value.
"""

from collections.abc import Iterator
from typing import Any

from .journal import Record


def is_same_space(old: Record, new: Record) -> bool:
    return list(old) == list(new) and all(_is_same(old[name], new[name]) for name in old)


def convert(x: list[float], old: Record, new: Record) -> list[float] | None:
    """Return a point of the space `old` as one of `new`, which has the same names, or None if it is not inside."""
    given, point = dict(zip(old, x, strict=True)), []
    for name, parameter in new.items():
        entry = _entry(given[name], old[name], parameter)
        if entry is None or entry != _clipped(entry, parameter):
            return None
        point.append(entry)
    return point


def nearest(x: list[float], old: Record, new: Record, default: list[float]) -> list[float]:
    """Return the point of `new` that is nearest to one of `old`. What has no counterpart is taken from `default`."""
    given, point = dict(zip(old, x, strict=True)), []
    for (name, parameter), fallback in zip(new.items(), default, strict=True):
        entry = _entry(given[name], old[name], parameter) if name in old else None
        point.append(fallback if entry is None else _clipped(entry, parameter))
    return point


def describe_edits(old: Record, new: Record) -> Iterator[str]:
    """Yield a phrase for each difference."""
    yield from (f"{name} was removed" for name in old if name not in new)
    for name, now in new.items():
        was = old.get(name)
        if was is None:
            yield f"{name} was added"
        elif "choices" in now and not _is_same(was, now):
            yield f"{name} has other choices"
        elif (was.get("low"), was.get("high")) != (now.get("low"), now.get("high")):
            low, high = float(now["low"]), float(now["high"])
            yield f"{name} is pinned at {low:g}" if low == high else f"{name} now ranges from {low:g} to {high:g}"
        elif was.get("step") != now.get("step") and not now.get("integer"):
            yield f"{name} now has steps of {now['step']:g}" if "step" in now else f"{name} no longer has a step"
        elif was.get("periodic") != now.get("periodic"):
            yield f"{name} is {'now' if now.get('periodic') else 'no longer'} periodic"
        elif was != now:
            kind = "logarithmic" if now.get("log") else "real and linear"
            if now.get("integer"):
                kind = "a logarithmic integer" if now.get("log") else "an integer"
            yield f"{name} is now {kind}"
    if [name for name in old if name in new] != [name for name in new if name in old]:
        yield "the parameters are in another order"


def _is_same(was: Record, now: Record) -> bool:
    """Choices are compared as text, because 1 and True are equal but may be two choices."""
    return repr(was.get("choices")) == repr(now.get("choices")) and was == now


def _entry(entry: float, was: Record, now: Record) -> float | None:
    """Return the number that stands for the same value under `now`, bounds aside, or None if there is none."""
    value: Any = was["choices"][int(entry)] if "choices" in was else entry
    if "choices" not in now:
        return float(value) if _is_number(value) else None
    choices = now["choices"]
    if "choices" in was:
        if repr(choices[: len(was["choices"])]) == repr(was["choices"]):
            return float(entry)
        if len(_places(value, was["choices"])) > 1:  # objects with one description, such as lambdas
            return None
    places = _places(value, choices)
    return float(places[0]) if len(places) == 1 else None


def _places(value: Any, choices: list[Any]) -> list[int]:
    equal = [index for index, choice in enumerate(choices) if choice == value]
    exact = [index for index in equal if type(choices[index]) is type(value)]
    return exact or [index for index in equal if _is_number(value) and _is_number(choices[index])]


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _clipped(entry: float, parameter: Record) -> float:
    if "choices" in parameter:
        return entry
    inside = min(max(entry, float(parameter["low"])), float(parameter["high"]))
    return float(round(inside)) if parameter.get("integer") else inside
