"""What a user's code mentions: names, strings and imports, and the inputs that its strings name."""

import dis
import hashlib
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from importlib.util import resolve_name
from itertools import product
from pathlib import Path
from types import CodeType


@dataclass
class Mentions:
    """`imports` are full names. Of `from a import b` it has `a.b` too, which may be no module."""

    names: set[str] = field(default_factory=set)
    globals: set[str] = field(default_factory=set)
    """Those of the `names` that stand alone, and not after a dot."""
    strings: set[str] = field(default_factory=set)
    imports: list[str] = field(default_factory=list)


def mentions_in(code: CodeType, package: str | None) -> Mentions:
    """Return what some code mentions, with the functions and classes that it defines."""
    found = Mentions()
    for each in _flattened(code):
        if isinstance(each, str):
            found.strings.add(each)
        elif isinstance(each, CodeType):
            found.names.update(each.co_names)
            loads = (step for step in dis.get_instructions(each) if step.opname == "LOAD_GLOBAL")
            found.globals.update(step.argval for step in loads)
            found.imports += _imports(each, package)
    return found


@lru_cache(maxsize=256)
def mentions_in_source(source: bytes, package: str | None) -> Mentions:
    """Return what a module mentions, or nothing if an edit has left it broken."""
    try:
        return mentions_in(compile(source, "<source>", "exec", dont_inherit=True), package)
    except (SyntaxError, ValueError):
        return Mentions()


def named_inputs(strings: Iterable[str], sources: Iterable[Path]) -> list[tuple[str, str]]:
    """Return the variables and the files that the strings name, each with its value or digest.

    A path may start at the working folder, beside a source file, or in a folder that is named too.
    """
    texts = {text for text in strings if text and "\n" not in text}
    variables = {name: os.environ[name] for name in texts - {"_"} if name in os.environ}
    texts.update(variables.values())
    folders = {Path.cwd(), *(source.parent for source in sources)}
    for _ in range(2):
        folders |= {path for _, path in _existing(texts, folders, Path.is_dir)}
    found = set(variables.items())
    for text, path in _existing(texts, folders, Path.is_file):
        with suppress(OSError), path.open("rb") as file:
            found.add((text, hashlib.file_digest(file, "sha256").hexdigest()))
    return sorted(found)


def _existing(
    texts: set[str], folders: set[Path], exists: Callable[[Path], bool]
) -> Iterator[tuple[str, Path]]:
    for text, folder in product(texts, folders):
        with suppress(OSError, ValueError, RuntimeError):  # most strings are no paths
            if exists(path := folder / Path(text).expanduser()):
                yield text, path


def _flattened(constant: object) -> Iterator[object]:
    yield constant
    parts = constant.co_consts if isinstance(constant, CodeType) else constant
    if isinstance(parts, tuple | frozenset):
        for part in parts:
            yield from _flattened(part)


def _imports(code: CodeType, package: str | None) -> Iterator[str]:
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for level, members, step in zip(steps, steps[1:], steps[2:], strict=False):
        if step.opname == "IMPORT_NAME" and (package or not level.argval):
            with suppress(ImportError):
                name = resolve_name("." * level.argval + step.argval, package)
                parts = name.split(".")
                yield from (".".join(parts[: end + 1]) for end in range(len(parts)))
                yield from (f"{name}.{member}" for member in members.argval or ())
