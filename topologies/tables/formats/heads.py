"""The first rows of a file, without reading the rest. A row is a line, or a trace's record."""

import codecs
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path

import numpy as np

from ....game.arrays import Ints
from .. import table as tables
from .. import text as text_files
from ..packing import CutShortError, packer_of
from ..stored import stored_pieces
from .contents import format_of
from .traces import RECORD

SHORT_BYTES = 2**24
"""A file that holds no more than this is read in a few seconds."""

_DOCUMENT = re.compile(r'\ufeff?\s*(\[\s*[{\["]|\{\s*\n|<[?!a-zA-Z])')
_JSON_LINES = re.compile(r'\ufeff?\s*\{\s*"')


class Head:
    """What a file's first bytes say, and a way to read on from them."""

    def __init__(self, path: Path) -> None:
        self._path = path
        start = next(text_files.pieces_of(path), b"")
        packer, kind = packer_of(next(stored_pieces(path), b"")), format_of(start)
        self.packer = packer and packer.name
        self.is_trace = kind == "trace"
        self._encoding = text_files.marked_encoding(start) or "utf-8"
        text = start[:4096].decode(self._encoding, errors="replace")
        self.has_rows = self.is_trace or (kind == "text" and not _DOCUMENT.match(text))
        """Whether the file can be cut after any row, as a document or a workbook can't."""
        self._is_json = not self.is_trace and bool(_JSON_LINES.match(text))
        self._line_end = _line_end(start, self._encoding, text)

    @cached_property
    def is_short(self) -> bool:
        """Whether the file comes to its proper end within `SHORT_BYTES`."""
        with suppress(CutShortError, text_files.TooLargeError):
            return all(size <= SHORT_BYTES for size, _ in self._progress())
        return False

    def fits(self, header_rows: int = 1) -> bool:
        """Say whether the whole file is there, and within the limits on size and rows."""
        if text_files.is_oversized(self._path):
            return False
        room = text_files.MAX_DOCUMENT_BYTES if self._is_json else text_files.MAX_BYTES
        most = tables.MAX_ROWS + header_rows
        with suppress(CutShortError, text_files.TooLargeError):
            return all(size <= room and rows <= most for size, rows in self._progress())
        return False

    def first(self, rows: int) -> bytes | None:
        """Return this many rows, unpacked; or None if the file has fewer."""
        # Measure first, so that a file past the limit never takes the memory.
        if not any(so_far >= rows for _, so_far in self._progress()):
            return None
        head = io.BytesIO()
        for piece, ends in self._pieces():
            if rows <= len(ends):
                head.write(piece[: ends[rows - 1]])
                break
            head.write(piece)
            rows -= len(ends)
        return head.getvalue()

    def _progress(self) -> Iterator[tuple[int, int]]:
        """Yield how many bytes and whole rows there have been, after each piece."""
        size = rows = 0
        for piece, ends in self._pieces():
            size, rows = size + len(piece), rows + len(ends)
            yield size, rows

    def _pieces(self) -> Iterator[tuple[bytes, Ints]]:
        """Yield the file in pieces of whole characters or records, and where rows end in each."""
        width = RECORD.itemsize if self.is_trace else len(self._line_end)
        rest = b""
        for piece in text_files.pieces_of(self._path):
            piece = rest + piece
            whole = len(piece) - len(piece) % width
            piece, rest = piece[:whole], piece[whole:]
            if self.is_trace:
                yield piece, np.arange(width, whole + 1, width)
            else:
                units, end = (np.frombuffer(each, f"u{width}") for each in (piece, self._line_end))
                yield piece, (np.flatnonzero(units == end) + 1) * width


def _line_end(start: bytes, encoding: str, text: str) -> bytes:
    """Return the character that ends a line, as the file writes it."""
    if encoding in ("utf-16", "utf-32"):
        encoding += "-le" if start.startswith(codecs.BOM_UTF16_LE) else "-be"
    return ("\r" if "\r" in text and "\n" not in text else "\n").encode(encoding)
