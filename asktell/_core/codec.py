"""Writes an object graph as JSON and one block of array bytes, and reads it back, without pickle.

Shared objects stay shared, and arrays keep their memory order, on which the last bit of a product can depend.
Reading imports nothing and calls no constructor: it only fills the fields of attrs classes that are already loaded.
"""

import math
import reprlib
import sys
from collections import deque
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from .._util import tags
from ..search import Search

_NUMERIC = "biuf"  # NumPy's dtype kinds: bool, signed integer, unsigned integer, float


def subclasses(base: type) -> Iterator[type]:
    """Every class derived from `base`, later definitions first."""
    direct: list[type] = base.__subclasses__()
    for cls in reversed(direct):
        yield from subclasses(cls)
        yield cls


def encode(value: Any, *, objects: bool) -> tuple[Any, bytes]:
    """Return a tree that JSON can hold, and the bytes of the arrays.

    Args:
        value: Numbers, text, bytes, None, numeric arrays, and lists, tuples, deques and dicts of these.
        objects: Whether attrs instances and random generators are allowed too, and NumPy scalars keep their type.

    Raises:
        TypeError: `value` holds anything else.
    """
    encoder = _Encoder(objects)
    return encoder.encode(value), bytes(encoder.block)


def decode(tree: Any, block: bytes, as_dicts: bool = False) -> Any:
    """The inverse of `encode`. With `as_dicts`, each attrs instance becomes a dict of its fields, and needs no class.

    Raises:
        LookupError: A class is missing, or has other fields now.
    """
    return _Decoder(block, as_dicts).decode(tree)


@attrs.define
class _Encoder:
    """Writes each value that JSON lacks as a list that begins with its kind, such as ["tuple", items].

    Mutable objects are numbered in the order of their first appearance. A later appearance is ["same", number].
    """

    objects: bool
    block: bytearray = attrs.Factory(bytearray)
    seen: dict[int, int] = attrs.Factory(dict)  # each object's number, by its id()

    def encode(self, value: Any) -> Any:
        if isinstance(value, np.generic) and value.dtype.kind in _NUMERIC and self.objects:
            return ["scalar", value.dtype.str, self.encode(value.item())]
        if isinstance(value, np.generic):
            value = value.item()
        if type(value) is float and not math.isfinite(value):
            return ["float", str(value)]
        if value is None or type(value) in (bool, int, float, str):
            return value
        if type(value) is bytes:
            return ["bytes", *self._store(value)]
        if type(value) is tuple:
            return ["tuple", [self.encode(item) for item in value]]
        if id(value) in self.seen:
            return ["same", self.seen[id(value)]]
        self.seen[id(value)] = len(self.seen)
        return self._encode_shareable(value)

    def _encode_shareable(self, value: Any) -> Any:
        if isinstance(value, np.ndarray) and value.dtype.kind in _NUMERIC:
            fortran = value.ndim > 1 and abs(value.strides[0]) < abs(value.strides[-1])
            data = value.tobytes("F" if fortran else "C")
            return ["array", value.dtype.str, value.shape, fortran, *self._store(data)]
        if type(value) is list:
            return ["list", [self.encode(item) for item in value]]
        if type(value) is deque:
            return ["deque", value.maxlen, [self.encode(item) for item in value]]
        if type(value) is dict:
            return ["dict", [[self.encode(key), self.encode(item)] for key, item in value.items()]]
        if self.objects and isinstance(value, np.random.Generator):
            return ["generator", value.bit_generator.state]
        if self.objects and attrs.has(type(value)):
            names = [field.name for field in attrs.fields(type(value))]
            if undeclared := set(getattr(value, "__dict__", ())) - set(names):
                raise TypeError(f"cannot save {type(value).__name__}: {min(undeclared)!r} is not an attrs field")
            saved = [field.name for field in attrs.fields(type(value)) if field.metadata.get("saved", True)]
            fields = {name: self.encode(getattr(value, name)) for name in saved if hasattr(value, name)}
            return ["object", tags.stored_name(type(value)), fields, [name for name in names if name not in fields]]
        raise TypeError(
            f"cannot save {reprlib.repr(value)}: a checkpoint holds numbers, text, None, arrays, "
            f"and lists, tuples and dicts of these, not {type(value).__name__}"
        )

    def _store(self, data: bytes) -> tuple[int, int]:
        """Append the bytes to the block, and return where they begin and end."""
        self.block += data
        return len(self.block) - len(data), len(self.block)


class _Fields(dict[str, Any]):
    """The fields of an instance. Like the instance, it can be the key of a dict."""

    __hash__ = object.__hash__  # type: ignore[assignment]


@attrs.define
class _Decoder:
    """Reads a tree in the order in which it was written, so that objects get the same numbers."""

    block: bytes
    as_dicts: bool
    seen: list[Any] = attrs.Factory(list)
    classes: dict[str, type] = attrs.Factory(dict)

    def decode(self, tree: Any) -> Any:
        match tree:
            case None | bool() | int() | float() | str():
                return tree
            case ["float", text]:
                return float(text)
            case ["scalar", dtype, value]:
                return _numeric_dtype(dtype).type(self.decode(value))
            case ["bytes", begin, end]:
                return self.block[begin:end]
            case ["tuple", items]:
                return tuple(self.decode(item) for item in items)
            case ["same", index]:
                return self.seen[index]
            case ["array", dtype, shape, fortran, begin, end]:
                flat = np.frombuffer(self.block[begin:end], _numeric_dtype(dtype)).copy()
                return self._share(flat.reshape(shape, order="F" if fortran else "C"))
            case ["list", items]:
                return self._extend(self._share([]), items)
            case ["deque", maxlen, items]:
                return self._extend(self._share(deque(maxlen=maxlen)), items)
            case ["dict", pairs]:
                mapping = self._share({})
                mapping.update((self.decode(key), self.decode(item)) for key, item in pairs)
                return mapping
            case ["generator", state]:
                bits = np.random.PCG64(0)
                bits.state = state
                return self._share(np.random.Generator(bits))
            case ["object", _, fields, _] if self.as_dicts:
                plain = self._share(_Fields())
                plain.update((field, self.decode(item)) for field, item in fields.items())
                return plain
            case ["object", name, fields, unset]:
                return self._object(name, fields, unset)
        raise ValueError(f"unexpected entry {reprlib.repr(tree)}")

    def _object(self, name: str, fields: dict[str, Any], unset: list[str]) -> Any:
        if name not in self.classes:
            self.classes[name] = _attrs_class(name)
        cls = self.classes[name]
        if {*fields, *unset} != attrs.fields_dict(cls).keys():
            raise LookupError(f"the fields of {name} have changed")
        instance: Any = self._share(object.__new__(cls))
        for field, tree in fields.items():
            object.__setattr__(instance, field, self.decode(tree))
        return instance

    def _extend(self, container: Any, items: list[Any]) -> Any:
        container.extend(self.decode(item) for item in items)
        return container

    def _share(self, value: Any) -> Any:
        """Give an object the next number. This comes before its contents are read, because they may refer to it."""
        self.seen.append(value)
        return value


def _numeric_dtype(name: str) -> np.dtype[Any]:
    dtype = np.dtype(name)
    if dtype.kind not in _NUMERIC:
        raise ValueError(f"unexpected array type {name!r}")
    return dtype


def _attrs_class(name: str) -> type:
    found = tags.tagged_class(name) or _class_at(name)
    if not isinstance(found, type) or not attrs.has(found):
        raise LookupError(f"there is no class {name}")
    return found


def _class_at(location: str) -> Any:
    """Look for "module:qualified name" among the modules that are already imported."""
    module, _, path = location.partition(":")
    found: Any = sys.modules.get(module)
    for part in path.split("."):
        found = getattr(found, "__dict__", {}).get(part)
    # A search that was defined inside a function cannot be reached through its module.
    return found or next((cls for cls in subclasses(Search) if tags.location(cls) == location), None)
