"""Compressed files, recognised by their first bytes and unpacked a piece at a time."""

import re
import sys
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Protocol

from ...game.errors import InputError

PIECE = 2**20


class CutShortError(InputError):
    """A compressed file ends too early. What came before its end is sound."""


class _Unpacker(Protocol):
    """Unpacks one stream, as `bz2.BZ2Decompressor` does."""

    @property
    def eof(self) -> bool: ...

    @property
    def unused_data(self) -> bytes: ...

    def decompress(self, data: bytes, max_length: int) -> bytes: ...


class _Gzip:
    """Unlike the others, zlib hands back the input that it had no room to unpack."""

    def __init__(self) -> None:
        self._zlib = zlib.decompressobj(16 + zlib.MAX_WBITS)
        self.eof, self.unused_data = False, b""

    def decompress(self, data: bytes, max_length: int) -> bytes:
        piece = self._zlib.decompress(self._zlib.unconsumed_tail + data, max_length)
        self.eof, self.unused_data = self._zlib.eof, self._zlib.unused_data
        return piece


def _bzip2() -> _Unpacker:
    import bz2

    return bz2.BZ2Decompressor()


def _xz() -> _Unpacker:
    import lzma

    return lzma.LZMADecompressor(lzma.FORMAT_XZ)


def _zstd() -> _Unpacker:
    if sys.version_info >= (3, 14):
        from compression import zstd
    else:
        from backports import zstd

    # The default refuses what `zstd --long=28` and up have packed.
    widest = zstd.DecompressionParameter.window_log_max
    return zstd.ZstdDecompressor(options={widest: widest.bounds()[1]})


@dataclass(frozen=True)
class Packer:
    """`start` matches the first bytes of its files."""

    name: str
    suffix: str
    start: bytes
    new_unpacker: Callable[[], _Unpacker]


PACKERS = (
    Packer("gzip", ".gz", rb"\x1f\x8b\x08", _Gzip),
    Packer("bzip2", ".bz2", rb"BZh[1-9](1AY&SY|\x17rE8P\x90)", _bzip2),
    Packer("xz", ".xz", rb"\xfd7zXZ", _xz),
    # pzstd starts with a frame that is to be skipped.
    Packer("zstd", ".zst", rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18", _zstd),
)


def packer_of(start: bytes) -> Packer | None:
    """Return what a file that starts with these bytes was packed with, if anything."""
    return next((packer for packer in PACKERS if re.match(packer.start, start)), None)


def unpacked(stored: Iterator[bytes], path: Path) -> Iterator[bytes]:
    """Yield a file's contents in pieces, taking only as much of `stored` as they need."""
    first = next(stored, b"")
    packer, stored = packer_of(first), chain([first], stored)
    if packer is None:
        yield from stored
        return
    # The libraries' own file classes take a damaged second stream for the end of the file.
    unpacker = None
    for data in stored:
        # Zeros may pad the space between streams.
        while unpacker or (data := data.lstrip(b"\0")):
            unpacker = unpacker or packer.new_unpacker()
            try:
                piece = unpacker.decompress(data, PIECE)
            except Exception as error:  # each library has its own
                raise InputError(_damaged(path, packer, error)) from None
            data = b""
            if piece:
                yield piece
            if unpacker.eof:
                data, unpacker = unpacker.unused_data, None
            elif not piece:
                break
    if unpacker:
        raise CutShortError(_damaged(path, packer, "it is cut short"))


def _damaged(path: Path, packer: Packer, cause: object) -> str:
    return f"{path} is a damaged {packer.name} file ({cause}); fetch it again"
