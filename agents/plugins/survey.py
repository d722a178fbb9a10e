"""A walk through all that a user's class can reach in memory.

The user's functions, classes and modules count by their contents, and a library's by their names.
Any other object counts by what pickle would store of it.
"""

import copyreg
import importlib
import inspect
import os
import re
import sys
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from functools import cache, cached_property
from operator import attrgetter
from pathlib import Path, PurePath
from types import CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any

from .digest import digest_of, goes_by_name
from .imports import is_own, names_own
from .mentions import Mentions, mentions_in
from .mistakes import is_ours, is_own_file

Cached: Any = type(cache(print))
"""The type of what `functools.cache` and `lru_cache` return."""

_ATOMS = (str, bytes, int, float, bool, type(None))
_CONTAINERS = (tuple, list, dict, set, frozenset)
_IGNORED = re.compile(
    r"__(module|doc|dict|weakref|annotations|slotnames|firstlineno|static_attributes|name|package"
    r"|loader|spec|file|path|cached|builtins|warningregistry)__|_abc_impl"
)
"""What Python keeps in a class or a module for its own use."""
_CODE = attrgetter("co_code", "co_names", "co_exceptiontable", "co_cellvars", "co_freevars")
_SIGNATURE = attrgetter("co_varnames", "co_argcount", "co_posonlyargcount", "co_kwonlyargcount")
_STARRED = inspect.CO_VARARGS | inspect.CO_VARKEYWORDS


class Survey:
    """Walks a class, and imports the user's modules that its functions would import as they run."""

    def __init__(self, cls: type) -> None:
        self.mentions = Mentions()
        self.sources: set[Path] = set()
        self.modules: dict[str, ModuleType] = {}
        self.late: set[str] | None = None
        """The modules that functions import, or None if they import only libraries."""
        self.libraries: set[str] = set()
        """The names of the modules that it refers to, or takes a function or a class from."""
        self.caches: list[Any] = []
        """The functions under `functools.cache`."""
        self.opaque = False
        """Whether some object can't be looked into, or some name is only known in a run."""
        self.unknown_imports = False
        """Whether a function works out what to import, or from where."""
        self._plain = True
        self._arguments: set[str] = set()
        # Each entry holds its object, so that no other takes its id.
        self._seen: dict[int, tuple[object, str]] = {}
        self.digest = self._digest(cls)
        if self.opaque or self.unknown_imports:  # it may import what wasn't found
            self.late = self.late or set()

    @property
    def plain(self) -> bool:
        """Whether `class_digest` sees all that decides what the class does."""
        by_keyword = self._arguments & self.mentions.strings
        by_name = self.mentions.names & {"__name__", "__qualname__", "__doc__"}
        return self._plain and not (by_keyword or by_name) and self.late is None

    def _digest(self, thing: Any) -> str:
        if type(thing) in _ATOMS:
            if isinstance(thing, str):
                self.mentions.strings.add(thing)
            return repr(thing)
        if id(thing) not in self._seen:
            self._seen[id(thing)] = thing, f"cycle {len(self._seen)}"
            try:
                self._seen[id(thing)] = thing, digest_of(type(thing).__name__, self._parts(thing))
            except Exception:
                self.opaque = True
        return self._seen[id(thing)][1]

    def _each(self, things: Iterable[object]) -> list[str]:
        return [self._digest(thing) for thing in things]

    def _parts(self, thing: Any) -> object:
        kind = type(thing)
        if kind in _CONTAINERS:
            return self._container(thing)
        if callable(thing):  # such as a function that has been imported by its name
            owner = getattr(thing, "__self__", None) if inspect.isroutine(thing) else None
            self.libraries.update(str(getattr(each, "__module__", "")) for each in (thing, owner))
        if kind is CodeType:
            self._arguments.update(thing.co_varnames[: thing.co_argcount + thing.co_kwonlyargcount])
            self._plain &= thing.co_name == "__init__" or not thing.co_flags & _STARRED
            signature = _SIGNATURE(thing), thing.co_flags & _STARRED
            return _CODE(thing), signature, self._values(thing.co_consts)
        if isinstance(thing, ModuleType):
            if _is_library(thing.__name__, thing):
                self.libraries.add(thing.__name__)
                return thing.__name__
            self._note_module(thing.__name__, thing)
            return self._members(vars(thing))
        if is_named(thing):
            top = thing.__module__.partition(".")[0]
            self._plain &= is_ours(top) or top in sys.stdlib_module_names
            self.mentions.names.add(thing.__name__)
            return thing.__module__, thing.__qualname__
        if isinstance(thing, type | FunctionType):
            # Under a debugger or a profiler, even `__main__` is an installed file.
            self._plain &= not goes_by_name(thing.__module__ or "")
        if isinstance(thing, type):
            self._note_module(thing.__module__, sys.modules.get(thing.__module__))
            self._plain &= kind is type or kind.__name__ == "ABCMeta"
            return thing.__name__, self._members(vars(thing)), self._each((kind, *thing.__bases__))
        if kind is FunctionType and not is_dispatcher(thing):
            return self._function(thing)
        if kind in (staticmethod, classmethod):
            return self._digest(thing.__func__)
        if kind is property:
            self._plain &= not (thing.fset or thing.fdel)
            return self._each((thing.fget, thing.fset, thing.fdel))
        self._plain = False
        return self._each(self._state(thing))

    def _container(self, thing: Any) -> list[str]:
        values = thing.values() if type(thing) is dict else thing
        # `class_digest` runs nested containers together, and a dict's keys with its values.
        self._plain &= all(type(value) in _ATOMS for value in values)
        if type(thing) is dict:
            self._plain &= all(type(key) is str for key in thing)
            return self._each(part for item in thing.items() for part in item)
        if type(thing) in (set, frozenset):
            return sorted(self._each(sorted(thing, key=repr)))
        return self._each(thing)

    def _values(self, values: Collection[object]) -> list[str]:
        """`class_digest` doesn't see where one container ends and the next begins."""
        self._plain &= sum(type(value) in _CONTAINERS for value in values) < 2
        return self._each(values)

    def _members(self, members: Mapping[str, object]) -> object:
        kept = {name: value for name, value in members.items() if not _IGNORED.fullmatch(name)}
        self._plain &= all(name == "__init__" or name[:2] != "__" for name in kept)
        self._note_aliases(kept)
        return list(kept), self._each(kept.values())

    def _function(self, function: FunctionType) -> object:
        code, scope = function.__code__, function.__globals__
        cells = {}
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # it is empty
                cells[name] = cell.cell_contents
        extras = function.__kwdefaults__ or None, vars(function) or None
        self._plain &= not any(extras)
        module, used = scope.get("__name__", ""), {}
        if _is_library(module, sys.modules.get(module)):  # such as a decorator's wrapper
            self._plain = False
        else:
            self._note_module(module, sys.modules.get(module))
            self.sources.add(Path(code.co_filename))
            found = mentions_in(code, scope.get("__package__"))
            self.mentions.names |= found.names
            self.mentions.globals |= found.globals
            self.libraries.update(found.imports)
            self.opaque |= bool(found.names & {"eval", "exec", "globals"})
            names = sorted(found.names & scope.keys())
            used = {name: scope[name] for name in names if not _IGNORED.fullmatch(name)}
            used |= {f"import {name}": each for name, each in self._import(found).items()}
        self._note_aliases(used | cells)
        values = [*(function.__defaults__ or ()), *used.values(), *cells.values()]
        return self._each((code, *extras)), [*used, *cells], self._values(values)

    def _state(self, thing: Any) -> Iterable[object]:
        kind = type(thing)
        if isinstance(thing, PurePath):
            return [str(thing)]
        if thing is os.environ:  # its variables count where the code names them
            return []
        if is_dispatcher(thing):
            return [dict(thing.registry)]
        if isinstance(thing, Cached):
            self.caches.append(thing)
            return thing.__wrapped__, thing.cache_parameters()
        if isinstance(thing, cached_property | property):
            getters = (getattr(thing, name, None) for name in ("func", "fget", "fset", "fdel"))
            return kind, *getters
        if kind is MethodType:
            return thing.__func__, thing.__self__
        if kind is MappingProxyType:
            return [dict(thing)]
        reducer = copyreg.dispatch_table.get(kind)
        reduced = reducer(thing) if reducer else thing.__reduce_ex__(4)
        # An object of the user's may hide some of its state from pickle.
        own = None if is_named(kind) else getattr(thing, "__dict__", None)
        if isinstance(reduced, str):
            return kind, reduced, own, getattr(thing, "__wrapped__", None)
        return kind, own, *reduced[:3], *(list(items or ()) for items in reduced[3:5])

    def _import(self, found: Mentions) -> dict[str, ModuleType]:
        """Import the user's modules that a function imports, and return them."""
        names, modules = list(found.imports), {}
        if by_call := bool(found.names & {"import_module", "__import__"}):
            dotted = (text.split(".") for text in sorted(found.strings))
            given = [parts for parts in dotted if all(map(str.isidentifier, parts))]
            names += (".".join(each[: end + 1]) for each in given for end in range(len(each)))
        for name in names:
            if names_own(name):
                self.late = self.late or set()
                # If it fails, it fails again when the function runs, and is explained there.
                with suppress(Exception, SystemExit):
                    if is_own(name, module := importlib.import_module(name)):
                        modules[name] = self.modules[name] = module
                        self.late.add(name)
        if (by_call and not modules) or (found.imports and {"sys", "path"} <= found.names):
            self.unknown_imports = True
        return modules

    def _note_module(self, name: str, module: ModuleType | None) -> None:
        if module and is_own(name, module):
            self.modules[name] = module

    def _note_aliases(self, named: Mapping[str, object]) -> None:
        """`class_digest` skips what it meets again, and so can't tell what a second name means."""
        for name, value in named.items():
            if isinstance(value, FunctionType | type) and name != "__class__":
                self._plain &= value.__name__ == name


def is_named(thing: Any) -> bool:
    """Say whether this is a library's function or class, which its name tells from any other."""
    if not (isinstance(thing, type | Cached) or inspect.isroutine(thing)):
        return False
    name = getattr(thing, "__module__", None) or ""
    module = sys.modules.get(name)
    if not _is_library(name, module):
        return False
    with suppress(AttributeError):
        if attrgetter(thing.__qualname__)(module) is thing:
            return True
    return isinstance(thing, type) and not _made_at_run_time(thing)


def is_dispatcher(thing: object) -> bool:
    """Say whether `functools.singledispatch` has made this function."""
    return type(thing) is FunctionType and thing.__code__.co_qualname.startswith("singledispatch.")


def _made_at_run_time(cls: type) -> bool:
    """A class from `type()` or `make_dataclass` may name a library as its module."""
    return not cls.__flags__ & 1 << 8  # Py_TPFLAGS_IMMUTABLETYPE, which marks those written in C


def _is_library(name: str, module: ModuleType | None) -> bool:
    path = getattr(module, "__file__", None)
    if name == "__main__" or module is None:  # a notebook's file is that of its kernel
        return False
    if is_ours(name) or name in sys.builtin_module_names:
        return True
    places = [path] if path else list(getattr(module, "__path__", ()))
    return bool(places) and not any(map(is_own_file, places))
