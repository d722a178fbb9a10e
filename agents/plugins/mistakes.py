"""Pointing at the line of a user's own code where a mistake was made."""

import linecache
import re
import sys
import sysconfig
import traceback
from collections.abc import Callable
from functools import cache
from types import FrameType
from typing import Any

from ...game.errors import InputError

_OURS = __name__.partition(".")[0]


class MistakeInCode(InputError):
    """A user's rule or guard went wrong in the middle of a run."""


def describe_error(error: BaseException) -> str:
    """Return an error in words, with the last line of the user's own that led to it."""
    if isinstance(error, SyntaxError) and error.filename and error.lineno:
        return f"{error.msg}{quote_line(error.filename, error.lineno)}"
    words = f"{type(error).__name__}: {error}".removesuffix(": ")
    for frame, line in reversed(list(traceback.walk_tb(error.__traceback__))):
        filename, module = frame.f_code.co_filename, frame.f_globals.get("__name__", "")
        if not (is_ours(module) or is_installed(filename) or filename.startswith("<frozen")):
            return words + quote_line(filename, line)
    return words


def quote_line(filename: str, line: int) -> str:
    """Return where a line stands, and its text if that can be had."""
    linecache.checkcache(filename)
    text = linecache.getline(filename, line).strip()
    return f"\n  {filename}, line {line}" + (f": {text}" if text else "")


def followed(method: Callable[..., Any], arguments: tuple[Any, ...]) -> tuple[Any, list[FrameType]]:
    """Return a method's answer, and its frame, which afterwards tells which line returned.

    Only the call itself can tell that: a rule has state, so a second call may take another path.
    """
    frames: list[FrameType] = []
    if sys.getprofile() is not None:  # the user's own profiler comes first
        return method(*arguments), frames

    def note_frame(frame: FrameType, *_: object) -> None:
        # Our wrapper for a user's imports stands between the call and the user's method.
        if frame.f_globals.get("__name__") != f"{__package__}.imports":
            frames.append(frame)
            sys.setprofile(None)

    sys.setprofile(note_frame)
    try:
        return method(*arguments), frames
    finally:
        sys.setprofile(None)


def quote_return(frames: list[FrameType]) -> str:
    """Return the line at which a `followed` method returned, if it is the user's own."""
    if not frames or is_ours(frames[0].f_globals.get("__name__", "")):
        return ""
    return quote_line(frames[0].f_code.co_filename, frames[0].f_lineno)


def is_ours(module: str) -> bool:
    """Say whether a module is part of cachefleet."""
    return module.partition(".")[0] == _OURS


def is_installed(filename: str) -> bool:
    """Say whether a file belongs to Python or to an installed library."""
    return filename.startswith(_libraries())


def is_own_file(filename: str) -> bool:
    """Say whether a file is the user's: no library's, even of another environment."""
    return not (is_installed(filename) or re.search(r"[/\\](site|dist)-packages\b", filename))


@cache
def _libraries() -> tuple[str, ...]:
    return tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
