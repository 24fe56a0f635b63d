"""Lets pickles of earlier releases load. The names themselves are listed in `legacy_names`."""

import importlib
import sys
from collections.abc import Callable
from types import ModuleType
from typing import Any

from .legacy_names import ADDED_FIELDS, MOVED_CLASSES, MOVED_MODULES, RENAMED_FIELDS, SEARCH_MODULES

_RELEASED_NAMES = {present: released for released, present in MOVED_CLASSES.items()}


class RemovedClass:
    """Stands in for a part of a pickled search that no longer exists. The strategy then rebuilds its search."""

    def __setstate__(self, state: object) -> None:
        """Discard the stored fields."""


def moved_class(name: str) -> type | None:
    """Return the class that an earlier release had at "module:name", if it is somewhere else now."""
    if name not in MOVED_CLASSES:
        return None
    module, _, attribute = MOVED_CLASSES[name].partition(":")
    cls: type = getattr(importlib.import_module(module), attribute)
    return cls


def has_changed_fields(tag: str) -> bool:
    return tag in RENAMED_FIELDS or tag in ADDED_FIELDS


def upgraded_fields(tag: str, fields: dict[str, Any]) -> dict[str, Any]:
    """Rename the fields that the class with this tag has renamed, and supply those that it has gained."""
    renamed = RENAMED_FIELDS.get(tag, {})
    return ADDED_FIELDS.get(tag, {}) | {renamed.get(name, name): value for name, value in fields.items()}


def bind_released_names(cls: type, location: str) -> None:
    """Let pickle find the released name of a class, and those of its former neighbours, in modules that still exist."""
    if cls.__module__.startswith(SEARCH_MODULES):
        vars(sys.modules[cls.__module__]).setdefault("__getattr__", former_names(cls.__module__))
    module, _, attribute = _RELEASED_NAMES.get(location, "").partition(":")
    if module in sys.modules:
        setattr(sys.modules[module], attribute, cls)


def former_names(module: str) -> Callable[[str], Any]:
    """Return a `__getattr__` that finds what an earlier release had in this module."""

    def find(name: str) -> Any:
        if cls := moved_class(f"{module}:{name}"):
            return cls
        if module.startswith(SEARCH_MODULES) and name.lstrip("_")[:1].isupper():
            return RemovedClass
        if name.startswith("__") or not (present := _moved_module(module)):
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        return getattr(importlib.import_module(present), name)

    return find


def _moved_module(name: str) -> str | None:
    moves = (new + name.removeprefix(old) for old, new in MOVED_MODULES.items() if f"{name}.".startswith(f"{old}."))
    return next(moves, None)


class RemovedModuleFinder:
    """An import hook that lets pickle find classes in modules that no longer exist.

    It stands last in `sys.meta_path`, so Python asks it only for a module that nothing else has found.
    """

    def find_spec(self, name: str, path: object = None, target: object = None) -> Any:
        has_moved = _moved_module(name) or any(released.startswith(f"{name}:") for released in MOVED_CLASSES)
        if not (has_moved or name.startswith(SEARCH_MODULES)):
            return None
        from importlib.machinery import ModuleSpec

        loader: Any = self
        return ModuleSpec(name, loader, is_package=True)

    def create_module(self, spec: object) -> None:
        """Leave the creation of the module to Python."""

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = former_names(module.__name__)
