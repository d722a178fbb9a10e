"""A short name for a user's code, which changes when the code does.

It enters the scenario's fingerprint, by which agents recognise their fleet and a sweep its stored
runs. So the digest of code that hasn't changed must stay the same from release to release, and
`edition.py` covers what it misses.
"""

import hashlib
import sys
from collections.abc import Iterator
from types import CellType, CodeType, FunctionType, ModuleType

from .mistakes import is_installed, is_ours


def digest_of(*parts: object) -> str:
    """Return the digest of source files and names."""
    # Line ends differ between copies of one file, as on Windows.
    plain = [part.replace(b"\r\n", b"\n") if isinstance(part, bytes) else part for part in parts]
    return hashlib.sha256(repr(plain).encode()).hexdigest()[:12]


def class_digest(cls: object) -> str:
    """Return the digest of a class that Python has loaded already."""
    return digest_of(*_behaviour(cls, set()))


def goes_by_name(module: str) -> bool:
    """Say whether `class_digest` takes only the names of what this module defines."""
    path = getattr(sys.modules.get(module), "__file__", None)
    return is_ours(module) or module in sys.builtin_module_names or is_installed(path or "")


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
    if goes_by_name(module):
        return getattr(thing, "__name__", None)
    if isinstance(thing, FunctionType):
        used = [
            thing.__globals__[name]
            for name in _names_in(thing.__code__)
            if name in thing.__globals__
        ]
        cells = closed_over(thing)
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


def closed_over(function: FunctionType) -> list[object]:
    """Return the values of a function's closure. A variable that has none yet counts as None."""
    return [
        None if cell == CellType() else cell.cell_contents for cell in function.__closure__ or ()
    ]
