"""A user's own rule or guard: a file, a class in a module, or a class that Python passes in."""

import importlib
import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any

from ...game.errors import InputError
from .digest import class_digest, digest_of
from .mistakes import describe_error, is_installed, is_ours

_FILE_MODULE = "__cachefleet_user__"


@dataclass(frozen=True)
class UserCode:
    """`name` is how the settings name it, and `digest` changes whenever it is edited.

    `files` holds its source files, by their paths from the folder that it is imported from.
    `entry` names it within that folder, or is None if it is in no file.
    """

    cls: type
    name: str
    digest: str
    entry: str | None = None
    files: Mapping[str, bytes] = field(default_factory=dict)
    modules: tuple[ModuleType, ...] = ()

    def __reduce__(self) -> tuple[Any, ...]:
        """Send the code itself to a worker, which may have none of the user's files."""
        import cloudpickle

        before = {module.__name__: sys.modules.get(module.__name__) for module in self.modules}
        try:
            for module in self.modules:
                sys.modules[module.__name__] = module
                cloudpickle.register_pickle_by_value(module)
            packed = cloudpickle.dumps(self.cls)
        except Exception as error:
            raise InputError(
                f"{self.name} can't be sent to a worker process: {error}. Make such objects in "
                "`__init__`, rather than in the class or the module."
            ) from None
        finally:
            for module in self.modules:
                cloudpickle.unregister_pickle_by_value(module)
                _restore_module(module.__name__, before[module.__name__])
        return _unpack, (packed, self.name, self.digest, self.entry, dict(self.files))


def names_code(text: str) -> bool:
    """Say whether a value of `--rule` or `--guard` is a file or a class, and not a plain name."""
    return text.lower().endswith(".py") or any(mark in text for mark in ":/\\")


def load(given: object, variable: str) -> UserCode:
    """Load a class, `package.module:Class`, `mine.py:Class`, or a file that sets `variable`."""
    if isinstance(given, type):
        return _from_class(given)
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
    return code


def _from_file(place: str, attribute: str) -> UserCode:
    path = Path(place).expanduser().absolute()
    if not path.is_file():
        raise InputError("there is no such file.")
    source, folder, known = path.read_bytes(), path.parent, set(sys.modules)
    module = ModuleType(_FILE_MODULE)
    module.__file__ = str(path)
    sys.modules[_FILE_MODULE] = module  # a dataclass looks its module up while it is made
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
    importlib.invalidate_caches()
    caching, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    finally:
        sys.dont_write_bytecode = caching
        # The modules beside it are forgotten too, so that the next load sees any edit to them.
        beside = {
            name: each
            for name, each in list(sys.modules.items())
            if name not in known and _path_within(each, folder, name)
        }
        for name in (_FILE_MODULE, *beside):
            sys.modules.pop(name, None)
    if not hasattr(module, attribute):
        raise InputError(f"it doesn't set {attribute}. End it with `{attribute} = YourClass`.")
    # So are modules that the caller had imported already.
    for name, each in _modules_used_by(module):
        if _path_within(each, folder, name):
            beside[name] = each
    files = _sources(beside, folder)
    suffix = "" if attribute in ("RULE", "GUARD") else f":{attribute}"
    return UserCode(
        cls=getattr(module, attribute),
        name=f"{path}{suffix}",
        digest=digest_of(attribute, source, *files.values()),
        entry=path.name + suffix,
        files={path.name: source} | files,
        modules=tuple(beside.values()),
    )


def _from_module(place: str, attribute: str) -> UserCode:
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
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
    digest = class_digest(cls)
    sent = () if is_installed(str(own)) else tuple(modules.values())
    return UserCode(cls, name, digest, name, _sources(modules, folder), sent)


def _from_class(cls: type) -> UserCode:
    return UserCode(cls, f"{cls.__module__}:{cls.__qualname__}", class_digest(cls))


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


def _restore_module(name: str, module: ModuleType | None) -> None:
    if module is None:
        del sys.modules[name]
    else:
        sys.modules[name] = module


def _unpack(
    packed: bytes, name: str, digest: str, entry: str | None, files: dict[str, bytes]
) -> UserCode:
    import cloudpickle

    return UserCode(cloudpickle.loads(packed), name, digest, entry, files)
