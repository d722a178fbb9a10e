"""What an input file holds, once unpacked. Its first bytes decide, not its name."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path
from typing import Literal

from ....game.errors import InputError
from .. import text as text_files
from .traces import is_trace

Format = Literal["text", "zip", "xlsx", "xls", "ods", "shapefile", "GeoPackage", "Parquet", "trace"]

_SIDECARS = (".shx", ".dbf", ".prj", ".cpg")
_STARTS: dict[bytes, Format] = {
    b"PK\x03\x04": "zip",
    b"PK\x05\x06": "zip",
    b"\xd0\xcf\x11\xe0": "xls",
    b"\x00\x00\x27\x0a": "shapefile",
    b"SQLite format 3\0": "GeoPackage",
    b"PAR1": "Parquet",
}
_REFUSED = {b"7z\xbc\xaf": "7-Zip", b"\x04\x22\x4d\x18": "LZ4"}
_EXTRA_LIBRARY = {"shapefile": "pyogrio", "GeoPackage": "pyogrio", "Parquet": "pyarrow"}


@dataclass
class Contents:
    """`sidecars` are a shapefile's other parts, by suffix. `member` is its name in a zip file."""

    format: Format
    data: bytes
    sidecars: dict[str, bytes] = field(default_factory=dict)
    member: str | None = None

    @property
    def library(self) -> str | None:
        """The library of the `formats` extra that reads it, if it needs one."""
        return _EXTRA_LIBRARY.get(self.format)


def contents_of(path: Path, head: bytes | None = None) -> Contents:
    """Read a file, or take its `head` for all of it, and the sidecars of a shapefile."""
    contents = _identified(path, text_files.read_bytes(path) if head is None else head)
    if contents.format == "zip":
        return _unzipped(path, contents.data)
    if contents.format == "shapefile":
        contents.sidecars = {end: text_files.read_bytes(p) for end, p in sidecars_of(path).items()}
    journal = Path(f"{path}-wal")
    if contents.format == "GeoPackage" and journal.is_file() and journal.stat().st_size:
        raise InputError(
            f"{path} may lack the edits in {journal.name}; close the program that has it open"
        )
    return contents


def sidecars_of(path: Path) -> dict[str, Path]:
    """Return the other parts of a shapefile, by suffix. Any other file has none."""
    if not path.is_file():
        return {}
    spellings = ((end, path.with_suffix(s)) for end in _SIDECARS for s in (end.upper(), end))
    found = {end: sidecar for end, sidecar in spellings if sidecar.is_file()}
    return (
        found if found and format_of(next(text_files.pieces_of(path), b"")) == "shapefile" else {}
    )


def require_library(path: Path, contents: Contents) -> None:
    """Refuse a file whose reader isn't installed."""
    if contents.library and find_spec(contents.library) is None:
        raise InputError(
            f"{path}: the {contents.format} format needs {contents.library}; install the extra "
            "with `pip install 'cachefleet[formats]'` (in a checkout, '.[formats]'), or export "
            "the file as CSV or GeoJSON"
        )


@contextmanager
def damage_reported(path: Path, what: str, remedy: str = "save it again") -> Iterator[None]:
    """Blame the file for whatever a library's parser raises."""
    try:
        yield
    except BaseException as error:
        # A panic in a compiled library is no Exception.
        failed = isinstance(error, Exception) or type(error).__name__ == "PanicException"
        if isinstance(error, InputError) or not failed:
            raise
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(f"{path} is a damaged {what} ({cause}); {remedy}") from None


def format_of(data: bytes) -> Format:
    """Return the format that a file's first bytes show."""
    marked = next((name for start, name in _STARTS.items() if data.startswith(start)), None)
    return marked or ("trace" if is_trace(data) else "text")


def _identified(path: Path, data: bytes) -> Contents:
    for start, packer in _REFUSED.items():
        if data.startswith(start):
            raise InputError(f"{path} is packed with {packer}; unpack it, or use zstd, gzip or zip")
    return Contents(format_of(data), data)


def _unzipped(path: Path, data: bytes, nested: bool = False) -> Contents:
    from .archives import Archive

    archive = Archive(path, data)
    if any(re.fullmatch(r"xl/workbook\w*\.xml", name) for name in archive.names):
        return Contents("xlsx", archive.copy_of_workbook())
    if "content.xml" in archive.names:
        return Contents("ods", archive.copy_of_workbook())
    if "xl/workbook.bin" in archive.names:
        raise InputError(f"{path} is a binary Excel workbook (.xlsb); save it as .xlsx or CSV")
    if nested and "doc.kml" not in archive.names:
        raise InputError(f"{path} holds another zip file; unpack it")
    name = archive.only_table()
    contents = _identified(path, text_files.member_bytes(archive.read(name), path))
    if contents.format == "zip":
        if nested:
            raise InputError(f"{path} holds another zip file; unpack it")
        contents = _unzipped(path, contents.data, nested=True)
    elif contents.format == "shapefile":
        contents.sidecars = archive.beside(name, _SIDECARS)
    contents.member = name
    return contents
