"""Notices when evaluations draw the same random numbers, because each worker has a copy of one generator.

The values cannot show this, since the same noise is added at different points. So a worker looks for the generators
that the model can reach, and reports a hash of the state of each that the evaluation has used.
"""

import collections
import contextlib
import functools
import hashlib
import itertools
import os
import pickle
import random
import sys
import types
from collections.abc import Iterable
from typing import Any

import attrs
import numpy as np

from .._scoring.output import Output

REPEATED_DRAWS = (
    "evaluations have drawn the same random numbers, because each worker has a copy of the model's generator. Their "
    "noise is not independent, so standard errors cannot be trusted. Give the function a parameter called run_seed, "
    "and draw from numpy.random.default_rng(run_seed)"
)
_MAX_OBJECTS = 1000  # that are looked at, nearest to the function first
_MAX_ITEMS = 100  # of one container
_LEAVES = (int, float, str, bytes, np.ndarray, np.generic, types.NoneType, types.ModuleType)


@attrs.frozen
class GeneratorStates:
    """The generators that a function can reach, each with a hash of its state before a call."""

    _before: list[tuple[Any, bytes]]

    @classmethod
    def of(cls, function: Any) -> "GeneratorStates":
        return cls([(generator, _state(generator)) for generator in _reachable_generators(function)])

    def used(self) -> dict[bytes, tuple[int, int]]:
        """Return a state of each generator that has advanced, with the process and the object that had it."""
        found = {}
        for generator, before in self._before:
            if (after := _state(generator)) != before:
                # The older kinds are often seeded anew within the call, and their state before it then says nothing.
                found[after if hasattr(generator, "seed") else before] = os.getpid(), id(generator)
        return found


@attrs.define
class DrawRegister:
    """Remembers which generator has been in which state."""

    _holders: dict[bytes, tuple[int, int]] = attrs.Factory(dict)

    def shows_repeat(self, output: Output) -> bool:
        """Take in the states that an evaluation reports. Return whether another generator has been in one of them."""
        states, output.generator_states = output.generator_states or {}, None
        return any(self._holders.setdefault(state, holder) != holder for state, holder in states.items())


def _state(generator: Any) -> bytes:
    with contextlib.suppress(Exception):  # `random.SystemRandom` has no state
        if isinstance(generator, np.random.Generator):
            state = generator.bit_generator.state, getattr(generator.bit_generator.seed_seq, "n_children_spawned", 0)
        else:
            state = generator.getstate() if hasattr(generator, "getstate") else generator.get_state(legacy=False)
        return hashlib.blake2b(pickle.dumps(state), digest_size=12).digest()
    return b""


def _reachable_generators(function: Any) -> list[Any]:
    """Return the global generators of Python and NumPy, and those that the function refers to, however indirectly."""
    found: list[Any] = [random, np.random]
    waiting, seen = collections.deque([function]), set[int]()
    while waiting and len(seen) < _MAX_OBJECTS:
        item = waiting.popleft()
        if id(item) in seen or issubclass(type(item), _LEAVES):
            continue
        seen.add(id(item))
        if issubclass(type(item), np.random.Generator | np.random.RandomState | random.Random):
            found.append(item)
        else:
            with contextlib.suppress(Exception):  # the user's objects may refuse to be looked at
                waiting += _referents(item)
    return found


def _referents(item: Any) -> Iterable[Any]:
    if isinstance(item, types.FunctionType):
        if str(item.__module__).partition(".")[0] in ("numpy", "scipy", *sys.stdlib_module_names):
            return []
        names = _names_in(item.__code__)
        named = [item.__globals__[name] for name in names if name in item.__globals__]
        modules = [vars(each) for each in named if isinstance(each, types.ModuleType)]
        named += [module[name] for module in modules for name in names if name in module]
        return [*named, item.__closure__, item.__defaults__, item.__kwdefaults__]
    if isinstance(item, types.CellType):
        return [item.cell_contents]
    if isinstance(item, types.MethodType | types.BuiltinMethodType):
        return [item.__self__, getattr(item, "__func__", None)]
    if isinstance(item, functools.partial):
        return [item.func, item.args, item.keywords]
    if isinstance(item, list | tuple | dict):
        return list(itertools.islice(item.values() if isinstance(item, dict) else item, _MAX_ITEMS))
    if isinstance(item, type):
        return list(vars(item).values())
    slots = [getattr(item, name, None) for name in getattr(type(item), "__slots__", ())]
    return [*getattr(item, "__dict__", {}).values(), *slots, type(item)]


def _names_in(code: types.CodeType) -> list[str]:
    """Return the names of the globals and attributes that the code uses, in nested functions too."""
    nested = (constant for constant in code.co_consts if isinstance(constant, types.CodeType))
    return [*code.co_names, *(name for each in nested for name in _names_in(each))]
