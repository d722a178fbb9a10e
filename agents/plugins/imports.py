"""Each rule or guard has the user's modules to itself.

Python keeps one module of each name, for good. So two guards could not each have their own
`helper`, and an edit would go unseen until the process ends. The modules that a piece of code
imports are therefore in `sys.modules` only while it loads, or while one of its methods runs.
Those that the caller has imported are shared with it, until they are edited.
"""

import importlib.util
import inspect
import sys
import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from os.path import realpath
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from .mentions import mentions_in_source, named_inputs
from .mistakes import is_ours, is_own_file

_LOCK = threading.RLock()
"""A Dask worker runs several jobs at once, in threads that share `sys.modules`."""
_shared: dict[str, tuple[ModuleSpec | None, object]] = {}
"""Modules of the caller that some code has used, and what each was made from at the time."""


@dataclass(eq=False)
class Imports:
    """Within `with`, imports give this code's `modules`, and then look in its `folder` first.

    `paths` is what the code has added to `sys.path`. `hidden` names modules of the caller that it
    must not get.
    """

    folder: Path | None = None
    paths: list[str] = field(default_factory=list)
    hidden: set[str] = field(default_factory=set)
    modules: dict[str, ModuleType] = field(default_factory=dict)
    _depth: int = field(default=0, init=False)

    @classmethod
    def afresh(cls, folder: Path | None = None) -> "Imports":
        """Return the imports for code that is about to be loaded.

        They hide a module of the caller's that has been edited, or has a namesake in `folder`.
        """
        importlib.invalidate_caches()
        imports = cls(folder)
        own = {name: each for name, each in list(sys.modules.items()) if is_own(name, each)}
        # A module that the caller has reloaded has a new spec.
        used = {name for name in own.keys() & _shared if _shared[name][0] is own[name].__spec__}
        wrong = {name for name in used if _shared[name][1] != _origin(own[name])}
        for name, module in own.items():
            if folder and "." not in name and PathFinder.find_spec(name, [str(folder)]):
                found, known = (_places(each) for each in (imports._find(name), module.__spec__))
                if list(map(realpath, found)) != list(map(realpath, known)):
                    wrong.add(name)
        # A module may hold values from those that it has imported.
        wrong |= {name for name in used if wrong & with_their_imports({name: own[name]}).keys()}
        tops = {name.partition(".")[0] for name in wrong}
        imports.hidden = {name for name in own if name.partition(".")[0] in tops}
        return imports

    def __enter__(self) -> None:
        _LOCK.acquire()
        self._depth += 1
        if self._depth == 1:
            self._install()

    def __exit__(self, *_: object) -> None:
        self._depth -= 1
        try:
            if self._depth == 0:
                self._withdraw()
        finally:
            _LOCK.release()

    def _install(self) -> None:
        names = (*self.hidden, *self.modules)
        self._aside = {name: sys.modules.pop(name) for name in names if name in sys.modules}
        sys.modules.update(self.modules)
        self._path, self._found = sys.path.copy(), list[str]()
        sys.path[:0] = self.paths
        sys.meta_path.insert(sys.meta_path.index(PathFinder), self)

    def _withdraw(self) -> None:
        sys.meta_path.remove(self)
        if sys.path != self._path:
            # What a library adds to the path as it is imported must outlast this code.
            added = [path for path in dict.fromkeys(sys.path) if path not in self._path]
            self.paths = [path for path in added if is_own_file(str(path))]
            sys.path[:] = [*self._path, *(path for path in added if path not in self.paths)]
        for name in self._found:
            top = name.partition(".")[0]
            # A part of the caller's package stays with that package, which refers to it.
            if name in sys.modules and (name == top or top in self.modules):
                self.modules[name] = sys.modules[name]
        for name in self.modules:
            sys.modules.pop(name, None)
        sys.modules.update(self._aside)

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: object = None
    ) -> ModuleSpec | None:
        """Find a module of the user's. Libraries come before the folder, and are left to Python."""
        spec = self._find(name, path)
        if spec is not None:
            self._found.append(name)
        return spec

    def _find(self, name: str, path: Sequence[str] | None = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path)
        if path is None and self.folder and (spec is None or _is_own_spec(spec)):
            beside = PathFinder.find_spec(name, [str(self.folder)])
            # As in Python, a folder with no __init__.py gives way to a real module.
            if beside and (beside.origin or not (spec and spec.origin)):
                spec = beside
        if spec is None or is_ours(name) or not _is_own_spec(spec):
            return None
        if spec.origin:
            spec.loader = FromSource(name, spec.origin)
        elif path is None and self.folder:  # or Python would look it up in `sys.path` again
            spec.submodule_search_locations = list(spec.submodule_search_locations or ())
        return spec

    def around(self, cls: type, hooks: Iterable[str]) -> type:
        """Return a subclass whose methods and properties of these names run within the imports."""

        def within(member: Any) -> Callable[..., Any]:
            def call(instance: object, *arguments: Any, **named: Any) -> Any:
                with self:
                    found = member.__get__(instance, type(instance))
                    return found if isinstance(member, property) else found(*arguments, **named)

            return call

        members: dict[str, object] = {"__module__": cls.__module__}
        for name in hooks:
            member = inspect.getattr_static(cls, name, None)
            if isinstance(member, property):
                members[name] = member.getter(within(member))
            elif hasattr(member, "__get__") and callable(getattr(cls, name)):
                members[name] = within(member)
        return type(cls.__name__, (cls,), members)


class FromSource(SourceFileLoader):
    """Ignores cached bytecode, which misses an edit that keeps the file's size and second."""

    def __init__(self, name: str, path: str, source: bytes = b"") -> None:
        super().__init__(name, path)
        self.source = source

    def get_code(self, fullname: str) -> CodeType:
        self.source = Path(self.path).read_bytes()
        return compile(self.source, self.path, "exec", dont_inherit=True)


def is_own(name: str, module: object) -> bool:
    """Say whether a module was imported from the user's own source, and so is no library."""
    try:  # `getattr` would make a lazy module load
        spec = object.__getattribute__(module, "__spec__")
    except AttributeError:
        return False
    return spec is not None and name != "__main__" and not is_ours(name) and _is_own_spec(spec)


def names_own(name: str) -> bool:
    """Say whether an import of this name would be from the user's own source."""
    top = name.partition(".")[0]
    with suppress(ImportError, ValueError):
        spec = importlib.util.find_spec(top)
        return spec is not None and not is_ours(top) and _is_own_spec(spec)
    return False


def source_of(module: ModuleType) -> bytes:
    """Return a module's source: as it was imported if we did that, and otherwise as it is now."""
    return getattr(module.__loader__, "source", None) or _read(module)


def with_their_imports(modules: Mapping[str, ModuleType]) -> dict[str, ModuleType]:
    """Return these modules, and those of the user's that they have imported, directly or not."""
    found, waiting = dict(modules), list(modules.values())
    for module in waiting:
        for name in mentions_in_source(source_of(module), module.__package__).imports:
            if name not in found and is_own(name, sys.modules.get(name)):
                found[name] = sys.modules[name]
                waiting.append(found[name])
    return found


def watch(modules: Mapping[str, ModuleType]) -> None:
    """Note what the caller's modules among these are made from, to notice a later edit."""
    for name, module in modules.items():
        known = name in _shared and _shared[name][0] is module.__spec__
        if sys.modules.get(name) is module and not known:
            _shared[name] = module.__spec__, _origin(module)


def _origin(module: ModuleType) -> object:
    source = _read(module)
    strings = mentions_in_source(source, module.__package__).strings
    return source, named_inputs(strings, [Path(getattr(module, "__file__", None) or "")])


def _read(module: ModuleType) -> bytes:
    with suppress(OSError):
        return Path(getattr(module, "__file__", None) or "").read_bytes()
    return b""


def _places(spec: ModuleSpec | None) -> list[str]:
    """Return a module's file, or the folders of a package that has none."""
    if spec is None or spec.origin:
        return [spec.origin] if spec and spec.origin else []
    with suppress(KeyError):  # its parent has left `sys.modules`
        return list(spec.submodule_search_locations or ())
    return []


def _is_own_spec(spec: ModuleSpec) -> bool:
    places = _places(spec) if (spec.origin or ".py").endswith(".py") else []
    return bool(places) and all(map(is_own_file, places))
