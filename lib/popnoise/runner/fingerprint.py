"""Fingerprints of a user's function, and of the code and values of theirs that it reaches.

They come from the bytecode, so they need no source file, and comments, docstrings and line numbers
do not count. An installed library counts by its names alone. Files that the function reads, and
what it writes to, such as a cache or a counter, do not count.
"""

from __future__ import annotations

import dis
import hashlib
import importlib.util
import io
import os
import random
import site
import sys
import sysconfig
from collections.abc import Iterator, Mapping, Set
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
import sympy as sp
import xarray as xr

_ATOMS = (type(None), bool, int, float, complex, str, bytes, range, slice, type(...), np.dtype)
_GENERATORS = (np.random.RandomState, np.random.Generator, random.Random)
#: Things whose state changes by being used.
_STATEFUL = (*_GENERATORS, io.IOBase)
#: Things that a function may use as a counter, a log or a cache.
_SCRATCH = (type(None), int, float, list, dict, set)
_READS = ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_DEREF")
_JUMPS = dis.hasjrel
_CHANGES = ("append", "extend", "add", "setdefault", "update", "pop", "remove")


@cache
def _library_folders() -> list[Path]:
    folders = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    return [Path(folder).resolve() for folder in folders] + [Path(__file__).resolve().parents[1]]


@cache
def _is_library(file: str) -> bool:
    path = Path(file).resolve()
    return "site-packages" in path.parts or any(map(path.is_relative_to, _library_folders()))


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    """Those of ``code``, and of the functions and comprehensions inside it."""
    for instruction in dis.get_instructions(code):
        if instruction.opname not in ("NOP", "EXTENDED_ARG"):
            yield instruction
        if isinstance(instruction.argval, CodeType):
            yield from _instructions(instruction.argval)


def _written(steps: list[dis.Instruction]) -> set[str]:
    """Outer names in ``x = ...``, ``x.append(...)`` and ``x[key] = ...``."""
    names = {step.argval for step in steps if step.opname in ("STORE_GLOBAL", "STORE_DEREF")}
    for step, second, third in zip(steps, steps[1:], steps[2:], strict=False):
        changes = second.opname in ("LOAD_ATTR", "LOAD_METHOD") and second.argval in _CHANGES
        stores = second.opname.startswith("LOAD") and third.opname in ("STORE_SUBSCR", "COPY")
        if step.opname in _READS and (changes or stores):
            names.add(step.argval)
    return names


def _settings(name: str, scratch: dict, code: CodeType, steps: list[dis.Instruction]) -> dict:
    """The entries of a dict that a function writes to, but for those that it may have written."""
    assigned: set[Any] = set()
    any_key = False
    for step, second, third in zip(steps, steps[1:], steps[2:], strict=False):
        if step.opname not in _READS or step.argval != name or not _written([step, second, third]):
            continue
        if second.opname == "LOAD_CONST":
            assigned.add(second.argval)
        elif second.argval == "update":  # its keywords are a tuple among the constants
            assigned.update(*(words for words in code.co_consts if isinstance(words, tuple)))
        else:
            any_key = True
    spelt = {step.argval for step in steps if step.opname == "LOAD_CONST"}
    keys = [key for key in scratch if isinstance(key, str) and key not in assigned]
    return {key: scratch[key] for key in keys if key in spelt or not any_key}


class _Walk:
    """Describes an object as nested lists of text. What it uses by name goes into ``found``."""

    def __init__(self, own_packages: set[str]) -> None:
        self.found: dict[str, set[str]] = {}
        self.draws = False  # from a generator outside the function
        self._own_packages = own_packages
        self._seen: dict[int, tuple[Any, str]] = {}

    def _is_own(self, module: str | None) -> bool:
        if module is None or module.partition(".")[0] in self._own_packages:
            return True
        if module not in sys.modules or module in ("__main__", "__mp_main__"):
            return True
        file = getattr(sys.modules[module], "__file__", None)
        return file is not None and not _is_library(file)

    def note(self, name: str, item: Any) -> None:
        digest = self.digest(item)
        self.found.setdefault(name, set()).add(digest)

    def digest(self, item: Any) -> str:
        if isinstance(item, _ATOMS):
            return repr(item)
        if id(item) not in self._seen:
            self._seen[id(item)] = item, "itself"  # holding the item keeps its id unique
            text = repr([type(item).__name__, self._describe(item)])
            self._seen[id(item)] = item, hashlib.sha256(text.encode()).hexdigest()
        return self._seen[id(item)][1]

    def _describe(self, item: Any) -> Any:
        if isinstance(item, np.ndarray | np.generic) and not item.dtype.hasobject:
            mask = np.ma.getmask(item).tobytes()
            return item.dtype.str, item.shape, hashlib.sha256(item.tobytes() + mask).hexdigest()
        if isinstance(item, list | tuple):
            return [self.digest(part) for part in item]
        if isinstance(item, Set):
            return sorted(map(self.digest, item))
        if isinstance(item, xr.Dataset | xr.DataArray):
            return self.digest(item.to_dict(data="array"))
        if isinstance(item, Mapping) and item is not os.environ:
            return [(self.digest(key), self.digest(value)) for key, value in item.items()]
        if isinstance(item, sp.Basic):
            return sp.srepr(item)
        if isinstance(item, CodeType):
            return item.co_varnames[: item.co_argcount + item.co_kwonlyargcount]
        if isinstance(item, ModuleType):
            return item.__name__
        if isinstance(item, FunctionType):
            return self._function(item)
        if isinstance(item, MethodType):
            return self.digest(item.__func__), self.digest(item.__self__)
        if isinstance(item, type):
            return self._class(item)
        if isinstance(item, property | cached_property):
            return self.digest(item.fget if isinstance(item, property) else item.func)
        if isinstance(item, _STATEFUL) or item is os.environ:
            self.draws |= isinstance(item, _GENERATORS)
            return None
        if isinstance(item, staticmethod | classmethod) or "__wrapped__" in getattr(
            item, "__dict__", ()
        ):
            return self.digest(item.__wrapped__)  # as under numba.njit or functools.cache
        return self._instance(item)

    def _instance(self, item: Any) -> Any:
        """Its class, and what pickle would save of it, less what it has cached."""
        kind = type(item)
        try:
            parts = item.__reduce_ex__(4)
        except Exception:  # a lock, a connection or the like
            return self.digest(kind)
        if isinstance(parts, str):
            return parts
        arguments, state, contents = parts[1], parts[2] if len(parts) > 2 else None, parts[3:5]
        if isinstance(state, dict):
            state = {
                name: value
                for name, value in sorted(state.items(), key=lambda pair: str(pair[0]))
                if not isinstance(getattr(kind, str(name), None), cached_property)
            }
        items = [list(part) for part in contents if part is not None]
        return self.digest([kind, arguments, state, items])

    def _class(self, kind: type) -> Any:
        if not self._is_own(kind.__module__):
            return kind.__qualname__
        members = {
            name: member
            for name, member in vars(kind).items()
            if isinstance(member, FunctionType) or not name.startswith(("__", "_abc"))
        }
        return self.digest([kind.__bases__, members])

    def _function(self, function: FunctionType) -> Any:
        code = function.__code__
        cells = {}
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # not yet assigned
                cells[name] = cell.cell_contents
        if not self._is_own(function.__globals__.get("__name__")):
            # A library's decorator may hold the user's function.
            inner = [value for value in cells.values() if isinstance(value, FunctionType)]
            return function.__module__, function.__qualname__, self.digest(inner)
        steps = list(_instructions(code))
        words = {step.argval for step in steps if isinstance(step.argval, str)}
        read = {step.argval for step in steps if step.opname in _READS[:2]}
        outer = {k: function.__globals__[k] for k in sorted(read & function.__globals__.keys())}
        written = _written(steps)
        for name, value in (outer | cells).items():
            if isinstance(value, ModuleType):
                self._module(value, words, set())
            elif name not in written or not isinstance(value, _SCRATCH):
                self.note(name, value)
            elif isinstance(value, dict) and (fixed := _settings(name, value, code, steps)):
                self.note(name, fixed)
        for step in steps:
            if step.opname == "IMPORT_NAME":
                self._import(step.argval)
        body = [
            (step.opname, self.digest(step.argval)) for step in steps if step.opcode not in _JUMPS
        ]
        jumps = [
            (s.opname, n) for n, s in enumerate(steps) if s.opcode in _JUMPS or s.is_jump_target
        ]
        defaults = self.digest([function.__defaults__, function.__kwdefaults__])
        return self.digest(code), body, jumps, defaults

    def _module(self, module: ModuleType, words: set[str], visited: set[str]) -> None:
        """Those members of a user's module that a function names."""
        if module.__name__ in visited or (
            hasattr(module, "__file__") and not self._is_own(module.__name__)
        ):
            return
        if module.__name__ in sys.builtin_module_names:
            return
        for name in sorted(words & vars(module).keys()):
            if isinstance(member := vars(module)[name], ModuleType):
                self._module(member, words, visited | {module.__name__})
            else:
                self.note(f"{module.__name__}.{name}", member)

    def _import(self, name: str) -> None:
        """A user's module that is imported inside a function counts by its text."""
        with suppress(ImportError, ValueError, OSError):
            spec = importlib.util.find_spec(name)
            if spec and spec.has_location and spec.origin and not _is_library(spec.origin):
                self.note(name, Path(spec.origin).read_bytes())


def _walk(items: Mapping[str, Any]) -> _Walk:
    modules = (getattr(getattr(item, "func", item), "__module__", None) for item in items.values())
    # The package that a function itself comes from is the user's, even if it is installed.
    packages = {module.partition(".")[0] for module in modules if isinstance(module, str)}
    walk = _Walk(packages - {"popnoise", "builtins", "functools"})
    for name, item in items.items():
        walk.note(name, item)
    return walk


def fingerprints(items: Mapping[str, Any]) -> dict[str, str]:
    """A short digest of each item, and of each thing of the user's that they use by name."""
    return {
        name: hashlib.sha256(repr(sorted(digests)).encode()).hexdigest()[:16]
        for name, digests in _walk(items).found.items()
    }


def shares_a_generator(function: Any) -> bool:
    """Whether ``function`` reaches a random generator that was made outside it."""
    return _walk({"the function": function}).draws
