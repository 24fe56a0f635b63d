"""Changes the rate constants of a reaction, which is given as its entry in Cantera's YAML format."""

import contextlib
import math
from collections.abc import Mapping
from typing import Any

import attrs

from .reactor import cantera

_ARRHENIUS_KEYS = ("rate-constant", "low-P-rate-constant", "high-P-rate-constant")
_MAX_LOGARITHM = 300.0  # keeps a changed pre-exponential factor within the range of floats


@attrs.frozen
class RateChange:
    """A change to the rate of one reaction.

    Attributes:
        arrhenius: (a, n, e). The rate coefficient is multiplied by exp(a + n ln T - e / T), at every pressure.
        low_pressure: The logarithm of a further factor on the low-pressure limit alone.
        efficiencies: The logarithm of a factor on each of these colliders' efficiency, be it listed or the default.
        note: Added to the reaction's note.
    """

    arrhenius: tuple[float, float, float] = (0.0, 0.0, 0.0)
    low_pressure: float = 0.0
    efficiencies: Mapping[str, float] = attrs.field(factory=dict)
    note: str = ""


def can_change(gas: Any, index: int) -> set[str]:
    """Return which of "multiplier", "arrhenius", "low_pressure" and "efficiencies" a reaction's kind allows."""
    return _allowed(plain(gas.reaction(index).input_data))


def _allowed(entry: dict[str, Any]) -> set[str]:
    allowed = set()
    for kind, terms in (("multiplier", (1, 0, 0)), ("arrhenius", (1, 1, 1))):
        with contextlib.suppress(KeyError):
            _scaled(entry, *terms)
            allowed.add(kind)
    if "low-P-rate-constant" in entry:
        allowed.add("low_pressure")
    # PLOG and Chebyshev rates have no efficiencies, even if their equations have an M.
    if {"M", "(+M)"} & set(entry["equation"].split()) and not {"rate-constants", "data"} & set(entry):
        allowed.add("efficiencies")
    return allowed


def changed_entry(entry: dict[str, Any], change: RateChange) -> dict[str, Any]:
    """Return a reaction's entry with this change. Raises ValueError if its kind does not allow the change."""
    a, n, e = map(float, change.arrhenius)
    logarithms = [a, change.low_pressure, *change.efficiencies.values()]
    if not (math.isfinite(n + e) and all(abs(value) < _MAX_LOGARITHM for value in logarithms)):
        raise ValueError(f"the change of {entry['equation']} is not finite, or far too large: {change}")
    wanted = {
        "multiplier": a,
        "arrhenius": n or e,
        "low_pressure": change.low_pressure,
        "efficiencies": change.efficiencies,
    }
    if refused := {kind for kind, value in wanted.items() if value} - _allowed(entry):
        kind = entry.get("type", "Arrhenius")
        raise ValueError(f"{entry['equation']} has a {kind} rate, whose {min(refused)!r} cannot be changed")
    entry = _scaled(entry, a, n, e) if a or n or e else dict(entry)
    if change.low_pressure:
        entry["low-P-rate-constant"] = _times(entry["low-P-rate-constant"], math.exp(change.low_pressure))
    for collider, logarithm in change.efficiencies.items():
        entry |= _with_efficiency(entry, collider, math.exp(logarithm))
    if change.note:
        entry["note"] = f"{str(entry.get('note', '')).rstrip()}\n{change.note}".strip()
    return entry


def _with_efficiency(entry: dict[str, Any], name: str, factor: float) -> dict[str, Any]:
    if "colliders" not in entry:
        listed = entry.get("efficiencies", {})
        return {"efficiencies": listed | {name: factor * listed.get(name, entry.get("default-efficiency", 1.0))}}
    colliders = {each["name"]: each for each in entry["colliders"]}  # a linear-Burke rate
    old = colliders.get(name, {"name": name, "efficiency": {"A": 1.0, "b": 0.0, "Ea": 0.0}})
    colliders[name] = old | {"efficiency": _times(old["efficiency"], factor)}
    return {"colliders": list(colliders.values())}


def _times(terms: dict[str, float], factor: float) -> dict[str, float]:
    return terms | {"A": terms["A"] * factor}


def plain(node: Any) -> Any:
    """Return Cantera's `input_data` as plain dicts and lists."""
    if isinstance(node, dict):
        return {key: plain(value) for key, value in node.items()}
    return [plain(item) for item in node] if isinstance(node, list) else node


def _scaled(rate: dict[str, Any], a: float, n: float, e: float) -> dict[str, Any]:
    """Return the entry `rate` times exp(a + n ln T - e / T). Raises KeyError if its kind does not allow that.

    Both limits of a falloff reaction get the same factor, so that its dependence on pressure does not change.
    """

    def arrhenius(terms: dict[str, float]) -> dict[str, float]:
        changed = _times(terms, math.exp(a))
        return changed | {"b": terms["b"] + n, "Ea": terms["Ea"] + e * cantera().gas_constant} if n or e else changed

    parts: dict[str, Any] = {key: arrhenius(rate[key]) for key in _ARRHENIUS_KEYS if key in rate}
    if "rate-constants" in rate:  # one for each pressure
        parts["rate-constants"] = [arrhenius(terms) for terms in rate["rate-constants"]]
    elif "data" in rate:  # Chebyshev coefficients of log10 k
        if n or e:
            raise KeyError("data")
        (first, *row), *rows = rate["data"]
        parts["data"] = [[first + a / math.log(10), *row], *rows]
    elif "colliders" in rate:  # a collider without its own rate uses that of the first
        parts["colliders"] = [_scaled(each, a, n, e) if "type" in each else each for each in rate["colliders"]]
    if not parts:
        raise KeyError("rate-constant")
    return rate | parts
