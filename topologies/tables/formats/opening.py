"""Tell a file's format from its contents, and open delimited text."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path
from typing import Protocol

from ....game.errors import InputError
from .. import text as text_files
from ..findings import quoted
from ..frames import MARK, frame_table
from ..table import SAMPLE_ROWS, Recogniser, Record, Table, find_header, table_from, usual_width
from .contents import Contents, contents_of, require_library
from .features import check_system
from .json_tables import json_table
from .known_logs import recognised
from .traces import TraceTable
from .web_logs import web_log_table
from .workbooks import workbook_table

_SEPARATORS = {"\t": "tab", ";": "semicolon", ",": "comma", "|": "bar", " ": "space"}
_ONE_COLUMN = "\x1f"
_BLOCK = 2**18
_KML = re.compile(r"<(?:\w+:)?(?:kml|Placemark)[\s>/]")
_ADDRESS_START = re.compile(r"|f[cde][\da-f]{2}|([\da-f]{1,4}:)+[\da-f]{1,4}", re.IGNORECASE)
_WKT = re.compile(r"\s*(?:SRID=\d+;)?(?:MULTI)?POLYGON\s*Z?\s*\(", re.IGNORECASE)


class TextOptions(Protocol):
    """What the user has said about how input files are written."""

    @property
    def encoding(self) -> str | None: ...

    @property
    def decimal(self) -> str | None: ...

    @property
    def plain_logs(self) -> bool: ...


def open_table(
    path: Path,
    recognise: Recogniser,
    settings: TextOptions,
    sheet: str | None = None,
    head: bytes | None = None,
) -> Table:
    """Open a table of any supported format, or only its `head` if that is given."""
    contents = contents_of(path, head)
    require_library(path, contents)
    table = _table(path, contents, recognise, settings, sheet)
    check_system(path, table.crs or "")
    if contents.member is not None:
        table.notes.append(f"read from {quoted(contents.member)} in the zip file")
    table.decimal = {"point": ".", "comma": ",", None: None}[settings.decimal]
    return table


def _table(
    path: Path, contents: Contents, recognise: Recogniser, settings: TextOptions, sheet: str | None
) -> Table:
    encoding = settings.encoding
    if contents.format in ("xlsx", "xls", "ods"):
        return workbook_table(path, contents, recognise, sheet)
    if contents.format == "GeoPackage":
        from .layers import geopackage_table

        return geopackage_table(path, contents.data, sheet)
    if sheet is not None:
        raise InputError(f"{path} is not a workbook or a GeoPackage; leave out --sheet")
    if contents.format == "shapefile":
        from .layers import shapefile_table

        return shapefile_table(path, contents, encoding)
    if contents.format == "Parquet":
        from .parquet import parquet_table

        return parquet_table(path, contents.data)
    if contents.format == "trace":
        return TraceTable(path, contents.data)
    if contents.data.startswith(MARK.encode()):
        csv.field_size_limit(text_files.MAX_BYTES)
        return frame_table(path, _lines(contents.data.decode(errors="replace")))
    text, guessed = text_files.decode(contents.data, path, encoding)
    contents.data = b""  # frees the memory
    table = _text_table(path, text, recognise, settings.plain_logs)
    if not (table.is_log or settings.plain_logs):
        table = recognised(table)
    if guessed:
        table.notes.append(f"assumed to be {guessed}; --encoding names another encoding")
    return table


def _text_table(path: Path, text: str, recognise: Recogniser, plain_logs: bool) -> Table:
    head = text[:_BLOCK]
    if re.match(r'\s*(?:\{\s*(?:["\'}/]|\w+\s*:)|\[\s*(?:[{\["\]/]|$))', head) or re.match(
        r"\s*(?:```|//|/\*).*\s*[{\[]", head
    ):
        return json_table(path, text, recognise)
    if re.match(r"\s*<[?!a-zA-Z]", head):
        if not _KML.search(head):
            raise InputError(f"{path} is XML or a web page, not a table or KML; export it as CSV")
        from .kml import kml_table

        return kml_table(path, text)
    if _WKT.match(head):
        shapes = re.split(r"\n(?=\s*(?:SRID|MULTI|POLYGON))", text.strip(), flags=re.IGNORECASE)
        records = ((number, [shape]) for number, shape in enumerate(shapes, 1))
        return Table(path, "WKT", ["geometry"], records, unit="item")
    log = web_log_table(path, text, _lines(text), recognise, plain_logs)
    return log or _delimited_table(path, text, recognise)


def _lines(text: str) -> Iterator[str]:
    # In blocks, because a StringIO takes four bytes for each character.
    blocks = re.finditer(rf"(?s).{{1,{_BLOCK}}}[^\n]*\n?", text)
    return chain.from_iterable(io.StringIO(block[0]) for block in blocks)


def _delimited_table(path: Path, text: str, recognise: Recogniser) -> Table:
    csv.field_size_limit(text_files.MAX_BYTES)  # a polygon can fill a cell with megabytes
    if declared := re.match(r'"?sep=(.)"?[^\w\n]*\n', text, re.IGNORECASE):
        separator, text = declared[1], text[declared.end() - 1 :]
    else:
        fits = {mark: _fit(path, text, mark, recognise) for mark in _SEPARATORS}
        separator = max(fits, key=fits.__getitem__)
        if _has_double_colons(text, others_fit=any(fits[separator])):
            separator = "::"
        elif not fits[separator][1]:
            separator = _ONE_COLUMN
    kind = f"{_SEPARATORS.get(separator, separator)}-separated text"
    records = _records(path, text, separator)
    table = table_from(path, "text" if separator == _ONE_COLUMN else kind, records, recognise)
    table.separator = separator
    table.least_rows = _least_rows(text, separator)
    return table


def _has_double_colons(text: str, others_fit: bool) -> bool:
    """Say whether :: parts the cells, and isn't within names (std::map) or addresses (fe80::1)."""
    lines = (line.strip() for line in islice(_lines(text), SAMPLE_ROWS))
    rows = [line.split("::") for line in lines if line and line[:2] != "# "]
    widths = set(map(len, rows))
    if len(widths) != 1 or widths == {1}:
        return False
    if widths == {2} and (others_fit or all(_ADDRESS_START.fullmatch(row[0]) for row in rows)):
        return False
    columns = zip(*(rows[1:] or rows), strict=True)
    return any(all(re.fullmatch(r" *-?\d+(\.\d+)? *", c) for c in cells) for cells in columns)


def _least_rows(text: str, separator: str) -> int:
    """Count the lines that surely start a row, far faster than the rows can be read."""
    count, inside = -SAMPLE_ROWS, 0
    for start in range(0, len(text), _BLOCK):
        parts = text[start : start + _BLOCK].split('"')
        unquoted = "q".join(parts[inside::2])
        inside = (inside + len(parts) - 1) % 2
        count += len(re.findall(rf"\n[{re.escape(separator)} ]*+[^\n#]", unquoted))
    return count


def _fit(path: Path, text: str, separator: str, recognise: Recogniser) -> tuple[int, float]:
    """Score a separator: by the header that it reveals, then by how evenly it cuts the rows."""
    try:
        first = list(islice(_records(path, text, separator, checked=False), SAMPLE_ROWS))
    except InputError:
        return 0, 0.0
    score, start = find_header(first, recognise)
    width, share = usual_width(first[start:])
    if score and len(first[start][1]) == 1:
        return (score, 0.0) if separator != " " or width == 1 else (0, 0.0)
    if width < 2 or (not score and share < 0.6):
        return 0, 0.0
    if separator == " ":
        # Names and titles hold spaces too, so these must cut the header and the rows alike.
        numbers = score or any(cell[-1:].isdigit() for cell in first[-1][1])
        even = share > 0.9 and len(first[start][1]) == width and numbers
        return (score, share / 2) if even else (0, 0.0)
    return score, share


def _records(path: Path, text: str, separator: str, checked: bool = True) -> Iterator[Record]:
    """Yield the rows that are neither empty nor comments, with the line where each starts."""
    lines = _lines(text)
    if separator == "::":  # such files quote nothing
        numbered = enumerate((line.strip() for line in lines), 1)
        yield from ((n, line.split("::")) for n, line in numbered if line and line[:2] != "# ")
        return
    if separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    end, width = 0, 0
    try:
        for row in reader:
            start, end = end + 1, reader.line_num
            if end > start and checked:
                _check_quotes(path, start, row, separator, width)
            if not row or not (row[0].strip() or "".join(row).strip()):
                continue
            if row[0][:1] == "#" and (row[0][1:2] == " " or width > 1) and _is_comment(row):
                continue
            width = len(row)
            yield start, row
    except csv.Error as error:
        raise InputError(f"{path}, line {end + 1}: {error}; check its quotes") from None


def _is_comment(row: list[str]) -> bool:
    return not "".join(row[1:]).strip()


def _check_quotes(path: Path, line: int, row: list[str], separator: str, width: int) -> None:
    """Refuse a stray quote, which would swallow the rows after it."""
    for cell in row:
        swallowed = cell.split("\n")[1:]
        if not width or cell.lstrip().startswith("{") or _WKT.match(cell):
            continue
        rows = [part for part in swallowed if part.count(separator) >= width - 1]
        misshapen = bool(swallowed) and (width == 1 or len(row) < width)
        if misshapen or any(re.search(r"\d", part) for part in rows):
            raise InputError(
                f"{path}, line {line}: a quote opens here and runs on into the next rows; "
                "close it or remove it"
            )
