"""A user's own rule or guard: a file, a class in a module, or a class that Python passes in."""

import importlib
import pickle
import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from types import ModuleType
from typing import Any

from ...game.errors import InputError
from .digest import class_digest, digest_of
from .edition import edition_of
from .imports import FromSource, Imports, source_of, watch, with_their_imports
from .mistakes import describe_error, is_installed, is_ours
from .survey import Survey

_FILE_MODULE = "__cachefleet_user__"


@dataclass(frozen=True)
class UserCode:
    """`name` is how the settings name it. An edit changes its `digest`, or else its `edition`.

    `files` holds its source files, by their paths from the folder that it is imported from.
    `entry` names it within that folder, or is None if it is in no file.
    """

    cls: type
    name: str
    digest: str
    entry: str | None = None
    files: Mapping[str, bytes] = field(default_factory=dict)
    imports: Imports = field(default_factory=Imports)
    modules: Mapping[str, ModuleType] = field(default_factory=dict)
    """All the user's modules that it uses."""
    late: frozenset[str] | None = None
    """Those that its functions import as they run, or None if they import only libraries."""
    digested: Mapping[str, bytes] | None = None
    """The files that `digest` covers, or None if that is of the class in memory."""
    mark: str = ""
    """Tells it from other code in a study that looks the same."""

    @cached_property
    def edition(self) -> str:
        """A digest of what `digest` misses, or "" if that is nothing."""
        with self.imports:
            return edition_of(self.cls, self.modules, self.imports, self.digested) + self.mark

    def __reduce__(self) -> tuple[Any, ...]:
        """Send the code itself to a worker, which may have none of the user's files."""
        from .packing import pack

        try:
            packed = pack(self.cls, self.imports, self.modules, self.late or ())
        except Exception as error:
            raise InputError(
                f"{self.name} can't be sent to a worker process: {error}. Make such objects in "
                "`__init__`, rather than in the class or the module."
            ) from None
        rest = {name: getattr(self, name) for name in ("name", "digest", "entry", "files", "late")}
        return _unpack, (packed, rest)


def names_code(text: str) -> bool:
    """Say whether a value of `--rule` or `--guard` is a file or a class, and not a plain name."""
    return text.lower().endswith(".py") or any(mark in text for mark in ":/\\")


def load(given: object, variable: str) -> UserCode:
    """Load a class, `package.module:Class`, `mine.py:Class`, or a file that sets `variable`."""
    if isinstance(given, type):
        name = f"{given.__module__}:{given.__qualname__}"
        return _completed(UserCode(given, name, class_digest(given), imports=Imports.afresh()))
    text, option = str(given).strip(), f"--{variable.lower()}"
    place, _, attribute = text.rpartition(":")
    if text.lower().endswith(".py") or not place:
        place, attribute = text, variable
    try:
        code = (_from_file if place.lower().endswith(".py") else _from_module)(place, attribute)
    except InputError as error:
        raise InputError(f"{option} {text}: {error}", about=option) from None
    except (Exception, SystemExit) as error:
        raise InputError(
            f"{option} {text} can't be loaded: {describe_error(error)}", about=option
        ) from error
    if not isinstance(code.cls, type):
        raise InputError(
            f"{option} {text}: {attribute} must be the class itself, with no ().", about=option
        )
    return _completed(code)


def _from_file(place: str, attribute: str) -> UserCode:
    path = Path(place).expanduser().absolute()
    if not path.is_file():
        raise InputError("there is no such file.")
    source, folder = path.read_bytes(), path.parent
    module, imports = ModuleType(_FILE_MODULE), Imports.afresh(folder)
    module.__file__ = str(path)
    module.__loader__ = FromSource(_FILE_MODULE, str(path), source)
    imports.modules[_FILE_MODULE] = module  # a dataclass looks its module up while it is made
    with imports:
        exec(compile(source, path, "exec", dont_inherit=True), vars(module))
        used = dict(_modules_used_by(module))
    if not hasattr(module, attribute):
        raise InputError(f"it doesn't set {attribute}. End it with `{attribute} = YourClass`.")
    used |= imports.modules
    beside = {name: each for name, each in used.items() if _path_within(each, folder, name)}
    files = _sources(beside, folder)
    suffix = "" if attribute in ("RULE", "GUARD") else f":{attribute}"
    return UserCode(
        cls=getattr(module, attribute),
        name=f"{path}{suffix}",
        digest=digest_of(attribute, source, *files.values()),
        entry=path.name + suffix,
        files={path.name: source} | files,
        imports=imports,
        digested={path.name: source} | files,
    )


def _from_module(place: str, attribute: str) -> UserCode:
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    imports = Imports.afresh()
    with imports:
        code = _imported(place, attribute)
    # As after any import, the caller can have these modules too.
    for name, module in imports.modules.items():
        if name.partition(".")[0] not in imports.hidden:
            sys.modules[name] = module
    return replace(code, imports=imports)


def _imported(place: str, attribute: str) -> UserCode:
    try:
        module = importlib.import_module(place)
    except ModuleNotFoundError as error:
        if not f"{place}.".startswith(f"{error.name}."):
            raise
        raise InputError(f"there is no module {error.name!r} to import.") from None
    if not hasattr(module, attribute):
        raise InputError(f"that module has no {attribute}.")
    top = sys.modules[place.partition(".")[0]]
    modules = {
        name: each
        for name, each in list(sys.modules.items())
        if name.partition(".")[0] == top.__name__ and not is_ours(name)
    }
    own = Path(module.__file__ or "")
    folder = own.parents[place.count(".") + (own.name == "__init__.py")] if own.name else Path()
    modules |= {
        name: each for name, each in _modules_used_by(module) if _path_within(each, folder, name)
    }
    cls, name = getattr(module, attribute), f"{place}:{attribute}"
    return UserCode(cls, name, class_digest(cls), name, _sources(modules, folder))


def _completed(code: UserCode) -> UserCode:
    """Add the modules that the class uses, importing now those that its functions would later."""
    with code.imports:
        survey = Survey(code.cls)
    with code.imports:
        modules = with_their_imports(code.imports.modules | survey.modules)
    watch(modules)
    files = {
        _path_of(name, each): source_of(each)
        for name, each in modules.items()
        if code.entry and name != _FILE_MODULE and getattr(each, "__file__", None)
    }
    late = None if survey.late is None else frozenset(survey.late)
    return replace(code, files={**files, **code.files}, modules=modules, late=late)


def _path_of(name: str, module: ModuleType) -> str:
    return name.replace(".", "/") + ("/__init__.py" if hasattr(module, "__path__") else ".py")


def _modules_used_by(module: ModuleType) -> Iterator[tuple[str, ModuleType]]:
    for value in list(vars(module).values()):
        name = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", "")
        if isinstance(name, str) and name in sys.modules:
            yield name, sys.modules[name]


def _path_within(module: ModuleType, folder: Path, name: str) -> bool:
    """Say whether a module is imported from this very folder, and is the user's own."""
    path = getattr(module, "__file__", None) or ""
    top = folder / name.partition(".")[0]
    here = Path(path).is_relative_to(top) or Path(path) == top.with_suffix(".py")
    return here and not is_ours(name) and not is_installed(path)


def _sources(modules: Mapping[str, ModuleType], folder: Path) -> dict[str, bytes]:
    paths = sorted(Path(getattr(module, "__file__", None) or "") for module in modules.values())
    return {
        path.relative_to(folder).as_posix(): path.read_bytes()
        for path in paths
        if path.suffix == ".py" and path.is_relative_to(folder)
    }


def _unpack(packed: bytes, rest: dict[str, Any]) -> UserCode:
    cls, imports = pickle.loads(packed)
    return UserCode(cls, imports=imports, modules=imports.modules, **rest)
