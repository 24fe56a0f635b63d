"""Stable names for the classes in stored state, so that a class can be moved or renamed."""

from collections.abc import Callable
from typing import Any, TypeVar

from . import legacy

_Class = TypeVar("_Class", bound=type)
_CLASSES: dict[str, type] = {}
_TAGS: dict[type, str] = {}


def stored_as(tag: str) -> Callable[[_Class], _Class]:
    """Return a class decorator that gives the class a stable name in checkpoints.

    A class without one is stored under its module and name, so moving it makes older checkpoints rebuild their
    search. Put the decorator above `attrs.define`. Subclasses do not inherit the tag.

    Args:
        tag: A name without a colon that no other class has. Outside asktell, begin it with your package's name.

    Raises:
        ValueError: The tag has a colon, or another class has it.

    Example:
        >>> import attrs
        >>> from asktell.search import stored_as
        >>> @stored_as("mypackage/step-size")
        ... @attrs.define
        ... class StepSize:
        ...     sigma: float
        >>> StepSize(0.2)
        StepSize(sigma=0.2)
    """
    if not isinstance(tag, str) or not tag or ":" in tag:
        raise ValueError(f"a tag must be text without a colon, got {tag!r}")

    def register(cls: _Class) -> _Class:
        # The same definition may run twice, as in a notebook. The later class then takes the tag.
        if location(other := _CLASSES.get(tag, cls)) != location(cls):
            raise ValueError(f"the tag {tag!r} already belongs to {location(other)}; choose another tag")
        _CLASSES[tag], _TAGS[cls] = cls, tag
        legacy.bind_released_names(cls, location(cls))
        if any(legacy.has_changed_fields(base_tag) for base_tag in _tags_of_bases(cls)):
            _upgrade_when_unpickled(cls)
        return cls

    return register


def location(cls: type) -> str:
    """Return "module:qualified name"."""
    return f"{cls.__module__}:{cls.__qualname__}"


def stored_name(cls: type) -> str:
    """Return the name under which a checkpoint stores the class: its tag, or else its location."""
    return _TAGS.get(cls) or location(cls)


def tagged_class(tag: str) -> type | None:
    return _CLASSES.get(tag)


def _upgraded_fields(cls: type, fields: dict[str, Any]) -> dict[str, Any]:
    """Return the stored fields of an instance as the present class has them."""
    for tag in _tags_of_bases(cls):
        fields = legacy.upgraded_fields(tag, fields)
    return fields


def _tags_of_bases(cls: type) -> list[str]:
    return [_TAGS[base] for base in cls.__mro__ if base in _TAGS]


def _upgrade_when_unpickled(cls: Any) -> None:
    set_state = getattr(cls, "__setstate__", None)

    def __setstate__(self: Any, state: Any) -> None:
        # An instance that has both a __dict__ and slots is pickled as a pair of dicts.
        fields = _upgraded_fields(cls, state if isinstance(state, dict) else (state[0] or {}) | state[1])
        if set_state is not None:
            set_state(self, fields)
        else:
            for name, value in fields.items():
                setattr(self, name, value)

    cls.__setstate__ = __setstate__
