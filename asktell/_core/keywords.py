"""Collects the keywords of `create`, `minimize`, `fit` and `posterior`, and suggests names for misspelt ones.

The keywords are written out, followed by `**options: Any` for the strategy's own. `**settings: Unpack[SomeTypedDict]`
would be shorter, but mypy then refuses the options, because it does not support `extra_items` (PEP 728). A second
overload that took them would also take every wrongly typed keyword. tests/core/test_keywords.py checks that the
signatures agree with each other, with `Strategy` and with `Controls`.
"""

from collections.abc import Callable, Collection, Mapping
from typing import Any

from .._util import checks
from .driver import keyword_names
from .strategy import Strategy


def chosen(function: Callable[..., Any], arguments: Mapping[str, Any], but: Collection[str] = ()) -> dict[str, Any]:
    """Return the keyword-only `arguments` of `function` that differ from their defaults, except those named in `but`.

    The others are not passed on, because a subclass of `Strategy` may have defaults of its own.
    """
    defaults = function.__kwdefaults__ or {}
    return {name: arguments[name] for name in defaults if name not in but and arguments[name] is not defaults[name]}


def check_keywords(function: Callable[..., Any], cls: type[Strategy], options: Collection[str]) -> None:
    """Raise TypeError, with the nearest name, for a keyword that neither `function` nor the strategy takes."""
    if cls.__init__ is not Strategy.__init__ or not options:
        return  # a constructor of its own may take any keyword, and `Strategy` checks those that it passes on
    known = list(dict.fromkeys([*(function.__kwdefaults__ or ()), *keyword_names(cls)]))
    for name in options:
        if name not in known:
            raise TypeError(checks.unknown(f"{function.__name__} keyword or {cls.__name__} option", name, known))
