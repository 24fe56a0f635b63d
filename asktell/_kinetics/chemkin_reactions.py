"""Rewrites the REACTIONS section of a CHEMKIN file in the form that Cantera's converter reads correctly.

That converter takes one keyword from an auxiliary line and drops the others. It also takes any keyword that it does not
know for a collider, and reads only those numbers that Python does.
"""

import re
from collections.abc import Iterator, Mapping, Sequence

import attrs

# As in Fortran, an exponent may begin with D, or with its sign alone.
NUMBER = r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[EeDd][-+]?[0-9]+|[-+][0-9]+)?"
_BLANK_SIGN = re.compile(r"((?<![^\s/])[-+]?[0-9]*\.[0-9]*[EeDd]) (?=[0-9]{2}\b)")  # as in 1.0E 13
_REACTION = re.compile(rf"(.*=.*?\S)\s+({NUMBER}),?\s+({NUMBER}),?\s+({NUMBER})(\s+[A-Za-z].*)?")
_ITEM = re.compile(r"([^\s/,][^\s/]*)\s*(?:/((?:[^/]|(?<=CAL|LES)/(?=MOL))*)/?)?", re.IGNORECASE)
_ARROW = re.compile(r"<=>|=>|=")
# How many values each keyword may have. None allows any number.
_SINGLE = {"LOW": (3,), "HIGH": (3,), "REV": (3,), "TROE": (3, 4), "SRI": (3, 5), "TCHEB": (2,), "PCHEB": (2,)}
_COUNTS = _SINGLE | {"PLOG": (4,), "FORD": (2,), "RORD": (2,), "HV": (1,), "UNITS": (1,), "DUP": (0,), "CHEB": None}


@attrs.frozen
class SourceLine:
    """A line with its `number` in the user's file. The comment includes its exclamation mark."""

    number: int
    code: str
    comment: str = ""


@attrs.frozen
class _Item:
    """A keyword or a collider, with what stands between its slashes."""

    number: int
    name: str
    values: tuple[str, ...]

    def line(self) -> SourceLine:
        return SourceLine(self.number, f"{self.name}/{' '.join(self.values)}/" if self.values else self.name)


def plain_number(text: str) -> str:
    """Return a Fortran number as Python writes it, with the same digits. Other text is not changed."""
    return re.sub(r"[Dd]|(?<=[0-9.])(?=[-+])", "E", text) if re.fullmatch(NUMBER, text) else text


def spelling_table(species: Sequence[str]) -> dict[str, str]:
    """Map each species to itself, and its name in capitals to it unless that is ambiguous."""
    alike = dict[str, set[str]]()
    for name in species:
        alike.setdefault(name.upper(), set()).add(name)
    return {key: names.pop() for key, names in alike.items() if len(names) == 1} | {name: name for name in species}


def spelt(name: str, table: Mapping[str, str]) -> str:
    return table.get(name) or table.get(name.upper(), name)


def standard_reactions(lines: Sequence[SourceLine], species: Mapping[str, str]) -> Iterator[SourceLine]:
    """Yield the lines with one keyword on each. `species` is a `spelling_table`.

    Raises:
        ValueError: A reaction has auxiliary data that are malformed or cannot be simulated.
    """
    entries: list[list[SourceLine]] = [[]]
    for line in _joined(lines):
        if "=" in line.code:
            entries.append([])
        entries[-1].append(line)
    for line in entries[0]:
        if line.code:
            raise ValueError(f"line {line.number}: {line.code!r} stands before the first reaction")
        yield line
    for entry in entries[1:]:
        yield from _reaction(entry, species)


def _joined(lines: Sequence[SourceLine]) -> Iterator[SourceLine]:
    """Join each line that ends in & to the next."""
    start = ""
    for line in lines:
        code = _BLANK_SIGN.sub(r"\1+", " ".join(f"{start} {line.code}".split()))
        start = code[:-1] if code.endswith("&") else ""
        yield attrs.evolve(line, code="" if start else code)
    if start:
        yield SourceLine(lines[-1].number, start.strip())


def _reaction(lines: Sequence[SourceLine], species: Mapping[str, str]) -> Iterator[SourceLine]:
    first = lines[0]
    if not (found := _REACTION.fullmatch(first.code)):
        raise ValueError(f"line {first.number}: expected an equation and three numbers, got {first.code!r}")
    equation = _equation(found[1], species)
    items = [item for line in (SourceLine(first.number, found[5] or ""), *lines[1:]) for item in _items(line, species)]
    _check_combination(equation, items, species)
    yield attrs.evolve(first, code=" ".join([equation, *map(plain_number, found.group(2, 3, 4))]))
    if orders := [attrs.evolve(item, name="FORD") for item in items if item.name == "RORD"]:
        # Cantera has orders for the forward direction only, so the reverse becomes a reaction of its own.
        reverse = next(item for item in items if item.name == "REV")
        yield from (item.line() for item in items if item.name not in ("REV", "RORD", "HV"))
        yield SourceLine(reverse.number, "REV/0 0 0/")
        yield SourceLine(reverse.number, " ".join(["=>".join(_ARROW.split(equation)[::-1]), *reverse.values]))
        items = orders + [item for item in items if item.name in ("DUP", "UNITS") or item.name in species]
    yield from (item.line() for item in items if item.name != "HV")  # a wavelength does not change the rate
    yield from (attrs.evolve(line, code="") for line in lines[1:] if line.comment)


def _equation(text: str, species: Mapping[str, str]) -> str:
    """Return the equation without spaces, and with its species in the letter case of their declarations."""

    def term(found: re.Match[str]) -> str:
        for name in (found[0], found[0].removesuffix(")")):  # a parenthesis may close a collider, as in (+AR)
            for start in (0, len(name) - len(name.lstrip("0123456789."))):
                if (known := spelt(name[start:], species)) in species and name.upper() != "M":
                    return name[:start] + known + found[0][len(name) :]
        return found[0]

    return re.sub(r"(?:(?!\(\+)[^+<=>])+", term, text.replace(" ", ""))


def _items(line: SourceLine, species: Mapping[str, str]) -> Iterator[_Item]:
    for found in _ITEM.finditer(line.code):
        values = tuple(plain_number(value.rstrip(",")) for value in (found[2] or "").split())
        name = "DUP" if "DUPLICATES".startswith(found[1].upper()) and found[1][2:] else found[1].upper()
        if name not in _COUNTS and (name := spelt(found[1], species)) not in species:
            raise ValueError(f"line {line.number}: {found[1]} is neither a species nor a keyword that can be simulated")
        if (counts := _COUNTS.get(name, (1,))) and len(values) not in counts:
            expected = " or ".join(map(str, counts))
            raise ValueError(f"line {line.number}: {name} has {len(values)} values between slashes, not {expected}")
        yield _Item(line.number, name, (spelt(values[0], species), values[1]) if name in ("FORD", "RORD") else values)


def _check_combination(equation: str, items: Sequence[_Item], species: Mapping[str, str]) -> None:
    """Refuse the data that the converter would drop or misread."""
    names = [item.name for item in items]
    has_limits, has_third_body = {"LOW", "HIGH"} & set(names), re.search(r"\+M\)?(?:[+<=]|$)|^M\+", equation, re.I)
    for item in items:
        fault = ""
        if item.name in _SINGLE and names.count(item.name) > 1:
            fault = "is given twice"
        elif item.name in ("TROE", "SRI") and not has_limits:
            fault = "needs LOW or HIGH"
        elif item.name == "RORD" and "REV" not in names:
            fault = "can be simulated only together with REV"
        elif item.name == "REV" and has_limits and not re.fullmatch(r"[-+0.]+(?:[Ee].*)?", item.values[0]):
            fault = "cannot be simulated for a falloff reaction"
        elif item.name in species and not has_third_body and not re.fullmatch(r"1\.?0*(?:E\+0+)?", item.values[0]):
            fault = "has an efficiency, but the reaction has no third body M"
        if fault:
            raise ValueError(f"line {item.number}: {item.name} {fault}")
