"""The bytes of a file or a pipe as they are stored, a piece at a time and as often as needed."""

import stat
from collections.abc import Iterator
from itertools import count
from pathlib import Path

from ...game.errors import InputError
from .packing import PIECE


class _Pipe:
    """Keeps what a pipe has given, since it can be read only once."""

    def __init__(self, path: Path, identity: tuple[int, int]) -> None:
        self.identity = identity
        self.given: list[bytes] = []
        self._file = path.open("rb")

    def __iter__(self) -> Iterator[bytes]:
        for number in count():
            if number == len(self.given):
                if self._file.closed or not (piece := self._file.read(PIECE)):
                    self._file.close()
                    return
                self.given.append(piece)
            yield self.given[number]


_PIPES: dict[Path, _Pipe] = {}


def stored_pieces(path: Path) -> Iterator[bytes]:
    """Yield a file's bytes from its start. A pipe gives the same each time."""
    try:
        if (pipe := _pipe_at(path)) is not None:
            yield from pipe
            return
        with path.open("rb") as file:
            while piece := file.read(PIECE):
                yield piece
    except FileNotFoundError:
        raise InputError(f"{path}: no such file; check the path") from None
    except IsADirectoryError:
        raise InputError(f"{path} is a folder; name a file in it") from None
    except OSError as error:
        raise InputError(f"{path} can't be read: {error.strerror}") from None


def _pipe_at(path: Path) -> _Pipe | None:
    known = _PIPES.get(path.absolute())
    if known is not None and not path.exists():
        return known
    status = path.stat()
    if stat.S_ISREG(status.st_mode):
        _PIPES.pop(path.absolute(), None)
        return None
    identity = status.st_dev, status.st_ino
    if known is None or known.identity != identity or not known.given:
        known = _PIPES[path.absolute()] = _Pipe(path, identity)
    return known
