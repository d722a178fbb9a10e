"""A user's own rule or guard: a file, a class in a module, or a class that Python passes in."""

import hashlib
import importlib
import linecache
import sys
import sysconfig
import traceback
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

from ...game.errors import InputError

_OURS = __name__.partition(".")[0]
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


def describe_error(error: BaseException) -> str:
    """Return an error in words, with the last line of the user's own that led to it."""
    if isinstance(error, SyntaxError) and error.filename and error.lineno:
        return f"{error.msg}{quote_line(error.filename, error.lineno)}"
    words = f"{type(error).__name__}: {error}".removesuffix(": ")
    for frame, line in reversed(list(traceback.walk_tb(error.__traceback__))):
        filename, module = frame.f_code.co_filename, frame.f_globals.get("__name__", "")
        if not (_is_ours(module) or _is_installed(filename) or filename.startswith("<frozen")):
            return words + quote_line(filename, line)
    return words


def quote_line(filename: str, line: int) -> str:
    """Return where a line stands, and its text if that can be had."""
    linecache.checkcache(filename)
    text = linecache.getline(filename, line).strip()
    return f"\n  {filename}, line {line}" + (f": {text}" if text else "")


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
        digest=_digest(attribute, source, *files.values()),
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
        if name.partition(".")[0] == top.__name__ and not _is_ours(name)
    }
    own = Path(module.__file__ or "")
    folder = own.parents[place.count(".") + (own.name == "__init__.py")] if own.name else Path()
    modules |= {
        name: each for name, each in _modules_used_by(module) if _path_within(each, folder, name)
    }
    cls, name = getattr(module, attribute), f"{place}:{attribute}"
    digest = _digest(*_behaviour(cls, set()))
    sent = () if _is_installed(str(own)) else tuple(modules.values())
    return UserCode(cls, name, digest, name, _sources(modules, folder), sent)


def _from_class(cls: type) -> UserCode:
    return UserCode(cls, f"{cls.__module__}:{cls.__qualname__}", _digest(*_behaviour(cls, set())))


def _behaviour(thing: object, seen: set[int]) -> Iterator[object]:
    """Yield the code and the plain values that a class uses, as they are in memory.

    A notebook's class is in no file, and an imported module's file may have been edited since.
    """
    if isinstance(thing, str | bytes | int | float | None):
        yield thing
    elif isinstance(thing, set | frozenset):
        yield sorted(map(repr, thing))
    elif isinstance(thing, tuple | list | dict):
        for part in thing.items() if isinstance(thing, dict) else thing:
            yield from _behaviour(part, seen)
    elif hasattr(thing, "tobytes") and not isinstance(thing, type):
        yield thing.tobytes()
    elif id(thing) not in seen:
        seen.add(id(thing))
        yield from _behaviour(_parts_of(thing), seen)


def _parts_of(thing: object) -> object:
    if isinstance(thing, CodeType):
        return thing.co_code, thing.co_consts, thing.co_names
    if isinstance(thing, staticmethod | classmethod | property):
        return getattr(thing, "__func__", None) or getattr(thing, "fget", None)
    module = getattr(thing, "__name__" if isinstance(thing, ModuleType) else "__module__", "") or ""
    path = getattr(sys.modules.get(module), "__file__", None)
    foreign = module in sys.builtin_module_names or _is_installed(path or "")
    if _is_ours(module) or foreign:
        return getattr(thing, "__name__", None)
    if isinstance(thing, FunctionType):
        used = [
            thing.__globals__[name]
            for name in _names_in(thing.__code__)
            if name in thing.__globals__
        ]
        cells = [cell.cell_contents for cell in thing.__closure__ or ()]
        return thing.__code__, thing.__defaults__, used, cells
    fields = {
        k: v for k, v in getattr(thing, "__dict__", {}).items() if k == "__init__" or k[:2] != "__"
    }
    return fields, thing.__bases__ if isinstance(thing, type) else type(thing)


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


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
    return here and not _is_ours(name) and not _is_installed(path)


def _sources(modules: Mapping[str, ModuleType], folder: Path) -> dict[str, bytes]:
    paths = sorted(Path(getattr(module, "__file__", None) or "") for module in modules.values())
    return {
        path.relative_to(folder).as_posix(): path.read_bytes()
        for path in paths
        if path.suffix == ".py" and path.is_relative_to(folder)
    }


def _is_ours(module: str) -> bool:
    return module.partition(".")[0] == _OURS


def _is_installed(filename: str) -> bool:
    libraries = (sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
    return filename.startswith(tuple(libraries))


def _digest(*parts: object) -> str:
    # Line ends differ between copies of one file, as on Windows.
    plain = [part.replace(b"\r\n", b"\n") if isinstance(part, bytes) else part for part in parts]
    return hashlib.sha256(repr(plain).encode()).hexdigest()[:12]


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
