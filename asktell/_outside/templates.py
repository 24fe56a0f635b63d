"""Writes parameter values into text, through `{name}` fields or PEST template files."""

import functools
import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

import attrs

from .._io.numbers import parse_number
from .pest_templates import PestTemplate as PestTemplate  # Older pickles look for it here.
from .pest_templates import parse_pest_template

# Rounding for one field can change what another shows. The limit guards against formats that never agree.
_MAX_ROUNDING_PASSES = 10


class Template(Protocol):
    @property
    def source(self) -> str: ...

    def fields(self, params: Mapping[str, Any]) -> list[tuple[str, str]]:
        """Return the parameter name and the formatted value of each field."""

    def render(self, params: Mapping[str, Any]) -> str: ...


def parse_template(text: str, source: str) -> Template:
    """Return a PEST template if the text begins with a "ptf" line, and otherwise one with `{name}` fields."""
    return parse_pest_template(text, source) or BraceTemplate(text, source)


def as_written(templates: list[Template], params: Mapping[str, Any]) -> dict[str, Any]:
    """Return the parameters, rounded repeatedly until all the fields of a parameter show the same number."""

    def round_once(rounded: dict[str, Any]) -> None:
        before = dict(rounded)
        for template in templates:
            for name, text in template.fields(before):
                value = parse_number(text)
                if isinstance(before[name], float) and value is not None and value != before[name]:
                    rounded[name] = value

    return until_unchanged(round_once, params)


def until_unchanged(round_once: Callable[[dict[str, Any]], None], params: Mapping[str, Any]) -> dict[str, Any]:
    """Return a copy of the parameters that has been rounded in place as often as that changed it."""
    rounded = dict(params)
    for _ in range(_MAX_ROUNDING_PASSES):
        before = dict(rounded)
        round_once(rounded)
        if all(rounded[name] is before[name] for name in before):
            break
    return rounded


def field_names(template: Template, names: Sequence[str]) -> set[str]:
    """Return those of the `names` that the template has a field for."""
    if isinstance(template, BraceTemplate):
        return {found[1] for found in _field_pattern(tuple(names)).finditer(template.text)}
    return {name for name, _ in template.fields(dict.fromkeys(names, 0))}


def element_names(name: str, size: int) -> list[str]:
    return [f"{name}[{index}]" for index in range(size)]


def with_elements(template: "BraceTemplate", sizes: Mapping[str, int], is_argument: bool) -> list["BraceTemplate"]:
    """Replace the field of each vector by those of its elements, with spaces between them.

    An argument of a command that is just such a field becomes an argument for each element.
    """

    def fields(found: re.Match[str]) -> list[str]:
        return [f"{{{name}{found[0][len(found[1]) + 1 :]}" for name in element_names(found[1], sizes[found[1]])]

    text, pattern = template.text, _field_pattern(tuple(sizes))
    for name, index in re.findall(r"(?<![$\\])\{([^{}\[\]]+)\[([0-9]{1,9})\][:}]", text):
        if int(index) >= sizes.get(name, math.inf):
            raise ValueError(f"{template.source}: there is no {name}[{index}]; the last is {name}[{sizes[name] - 1}]")
    whole = pattern.fullmatch(text) if is_argument else None
    texts = fields(whole) if whole else [pattern.sub(lambda found: " ".join(fields(found)), text)]
    return [BraceTemplate(each, template.source) for each in texts]


@functools.lru_cache(maxsize=16)
def _field_pattern(names: tuple[str, ...]) -> re.Pattern[str]:
    spec = r"(?:[^{}]?[<>=^])?[-+ ]?z?#?0?[0-9]{0,3}(?:\.[0-9]{1,3})?[deEfFgGs]?"
    return re.compile(r"\{(" + "|".join(map(re.escape, names)) + rf")(?::({spec}))?\}}")


@attrs.frozen
class BraceTemplate:
    """Text in which `{name}` and `{name:format}` are replaced for known names. All other braces are kept."""

    text: str
    source: str

    def fields(self, params: Mapping[str, Any]) -> list[tuple[str, str]]:
        return [(found[1], self._format(found, params)) for found in _field_pattern(tuple(params)).finditer(self.text)]

    def render(self, params: Mapping[str, Any]) -> str:
        return _field_pattern(tuple(params)).sub(lambda found: self._format(found, params), self.text)

    def _format(self, found: re.Match[str], params: Mapping[str, Any]) -> str:
        try:
            return format(params[found[1]], found[2] or "")
        except (ValueError, TypeError) as error:
            raise ValueError(f"{self.source}: cannot write {found[0]}: {error}") from None
