"""The units that files of measurements use. Each table gives the size of a unit in SI units with kmol."""

import re
import reprlib
from collections.abc import Mapping

from ..._util import checks

GAS_CONSTANT = 8314.46261815324  # in J / (kmol K)
ZERO_CELSIUS = 273.15
CELSIUS = ("degc", "celsius", "°c", "degree_celsius")

_PREFIXES = {"": 1, "mega": 1e6, "kilo": 1e3, "hecto": 100, "milli": 1e-3, "micro": 1e-6, "nano": 1e-9}
TIME = {"s": 1, "sec": 1, "ms": 1e-3, "msec": 1e-3, "us": 1e-6, "usec": 1e-6, "ns": 1e-9, "min": 60, "minute": 60}
TIME |= {prefix + "second": size for prefix, size in _PREFIXES.items()}
PRESSURE = {"pa": 1, "hpa": 100, "kpa": 1e3, "MPa": 1e6, "bar": 1e5, "mbar": 100, "millibar": 100, "psi": 6894.757293}
PRESSURE |= {prefix + "pascal": size for prefix, size in _PREFIXES.items()}
PRESSURE |= {"atm": 101325, "atmosphere": 101325, "torr": 101325 / 760, "mmhg": 133.322387}
RATE = {
    form.format(unit): 1 / size for unit, size in TIME.items() for form in ("1/{}", "/{}", "{}^-1", "{}**-1", "{}-1")
}
TEMPERATURE = {"k": 1.0, "kelvin": 1.0}

_LENGTH = {"m": 1, "dm": 0.1, "cm": 1e-2, "mm": 1e-3}
_AMOUNT = {"kmol": 1, "mol": 1e-3, "mole": 1e-3} | dict.fromkeys(("molecule", "molec"), 1 / 6.02214076e26)
VOLUME = {f"{unit}3": size**3 for unit, size in _LENGTH.items()} | {"l": 1e-3}
SPEED = {unit + per: size for per in ("/s", "s-1") for unit, size in _LENGTH.items()}
VOLUME_FLOW = {unit + per: size for per in ("/s", "s-1") for unit, size in VOLUME.items()}
RATIO = dict.fromkeys(("unitless", "dimensionless", "-", "[-]", ""), 1.0) | {"percent": 1e-2, "%": 1e-2}
FRACTION = {"molefraction": 1, "percent": 1e-2, "molepercent": 1e-2, "ppm": 1e-6, "ppb": 1e-9}
CONCENTRATION = {
    name: moles / size
    for amount, moles in _AMOUNT.items()
    for volume, size in VOLUME.items()
    for name in (f"{amount}/{volume}", amount + (volume.replace("3", "-3") if "3" in volume else "l-1"))
}


def compact(text: str) -> str:
    """Return the name of a unit without spaces, and with u for micro."""
    return re.sub("[\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}]", "u", "".join(text.split()))


def unit_size(quantity: str, text: str, units: Mapping[str, float]) -> float:
    """Return the size of a unit. Case is ignored, except in MPa."""
    name = compact(text)
    for spelling in (name, name.lower(), name.lower().removesuffix("s") if len(name) > 5 else name):
        if spelling in units:
            return units[spelling]
    raise ValueError(checks.unknown(f"unit of {quantity}", text, list(units)[:18]))


def rate_coefficient_unit(text: str) -> tuple[float, int]:
    """Return the size of a unit such as "cm3 mol-1 s-1" or "cm3/(molecule s)", and the order of reaction it implies."""
    size, powers = 1.0, [0, 0, 0]  # of length, amount and time
    tables: tuple[Mapping[str, float], ...] = _LENGTH, _AMOUNT, TIME
    refusal = f"the unit of a rate coefficient must have a form such as s-1 or cm3 mol-1 s-1, got {reprlib.repr(text)}"
    for part, factors in enumerate(text.lower().replace("^", "").replace("**", "").split("/")):
        for name, digits in re.findall(r"([^\s_*.()0-9-]+)(-?[0-9]?)", factors):
            power = int(digits if digits.strip("-") else 1) * (-1 if part else 1)
            name, power = ("dm", 3 * power) if name == "l" else (name, power)
            kind = next((i for i, table in enumerate(tables) if name in table), None)
            if kind is None or abs(powers[kind] + power) > 9:
                raise ValueError(refusal)
            size, powers[kind] = size * tables[kind][name] ** power, powers[kind] + power
    if powers[2] != -1 or powers[0] != -3 * powers[1] or powers[1] > 0:
        raise ValueError(refusal)
    return size, 1 - powers[1]
