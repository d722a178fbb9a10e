"""Spreadsheets: .xlsx through openpyxl, .xls through xlrd, and .ods through calamine.

calamine reads all three, but it drops the number formats that keep an id's leading zeros, and
takes 512 MB for each .xls sheet that has a cell in its far corner.
"""

import io
import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from ....game.errors import InputError
from .. import text as text_files
from ..findings import quoted, some
from ..table import MAX_ROWS, Recogniser, Record, Table, find_header, table_from
from .contents import Contents, damage_reported

MAX_CELLS = 20_000_000
"""The most that an .ods file's sheets may span, as calamine stores the empty cells too."""
# Brackets, as in [h]:mm:ss, mark the format of a duration.
_ELAPSED = re.compile(r"\[(h+|m+|s+)\]", re.IGNORECASE)


@dataclass(frozen=True)
class _Sheet:
    title: str
    visible: bool
    rows: Callable[[], Iterable[list[str]]]


def workbook_table(
    path: Path, contents: Contents, recognise: Recogniser, name: str | None
) -> Table:
    """Return the named sheet, or else the first visible one with a known header."""
    text_files.check_document_size(path, len(contents.data), "a workbook")
    with damage_reported(path, "or password-protected workbook", "save it as .xlsx or CSV"):
        if contents.format == "ods":
            _check_repeats(path, contents.data)
        readers = {"xlsx": _xlsx_sheets, "xls": _xls_sheets, "ods": _ods_sheets}
        every = readers[contents.format](contents.data)
    titles = some(quoted(sheet.title) for sheet in every)
    if name is None:
        sheets = [sheet for sheet in every if sheet.visible]
    else:
        sheets = [sheet for sheet in every if sheet.title.casefold() == name.casefold()]
    if not every:
        raise InputError(f"{path} has no sheets; give a spreadsheet or CSV")
    if not sheets:
        wanted = "visible sheet" if name is None else f"sheet {name!r}"
        raise InputError(f"{path} has no {wanted}; give --sheet one of {titles}")
    starts = [list(islice(_records(path, sheet), 50)) for sheet in sheets]
    fits = [(find_header(first, recognise)[0] > 0, bool(first)) for first in starts]
    sheet = sheets[fits.index(max(fits))]
    kind = f"the {'OpenDocument' if contents.format == 'ods' else 'Excel'} sheet {sheet.title!r}"
    table = table_from(path, kind, _records(path, sheet), recognise, unit="row")
    if len(sheets) > 1:
        table.notes.append(f"only that sheet of {titles} is read; --sheet picks a site list's")
    return table


def _records(path: Path, sheet: _Sheet) -> Iterator[Record]:
    with damage_reported(path, "workbook"):
        for number, row in enumerate(sheet.rows(), 1):
            if number > MAX_ROWS:
                raise ValueError(f"it has a row past {MAX_ROWS:,}")
            if "".join(row).strip():
                yield number, row


def _xlsx_sheets(data: bytes) -> list[_Sheet]:
    import openpyxl

    def rows(sheet: Any) -> Iterator[list[str]]:
        sheet.reset_dimensions()  # some writers record a wrong size, which would cut rows off
        return ([_text(c.value, c.number_format) for c in cells] for cells in sheet.iter_rows())

    with warnings.catch_warnings(action="ignore"):  # of styles, which don't matter here
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    return [_Sheet(s.title, s.sheet_state == "visible", partial(rows, s)) for s in book.worksheets]


def _xls_sheets(data: bytes) -> list[_Sheet]:
    import xlrd

    def text(cell: Any) -> str:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return str(xlrd.error_text_from_code.get(cell.value, "#N/A"))
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return str(bool(cell.value))
        style = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        number_format = (style and style.format_str) or ""
        with suppress(OverflowError):
            if isinstance(cell.value, float) and _ELAPSED.search(number_format):
                return str(timedelta(days=cell.value))
            if cell.ctype == xlrd.XL_CELL_DATE:
                return str(xlrd.xldate_as_datetime(cell.value, book.datemode))
        return _text(cell.value, number_format)

    def load(number: int) -> Any:
        sheet = book.sheet_by_index(number)
        book.unload_sheet(number)  # so that only the sheet in use takes memory
        return sheet

    def rows(number: int) -> Iterator[list[str]]:
        return ([text(cell) for cell in cells] for cells in load(number).get_rows())

    options = {"formatting_info": True, "on_demand": True, "ragged_rows": True}
    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), **options)
    sheets = enumerate(map(load, range(book.nsheets)))
    return [_Sheet(sheet.name, not sheet.visibility, partial(rows, n)) for n, sheet in sheets]


def _ods_sheets(data: bytes) -> list[_Sheet]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    def rows(title: str) -> Iterator[list[str]]:
        values = book.get_sheet_by_name(title).to_python(skip_empty_area=False)
        return ([_text(value) for value in row] for row in values)

    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    return [
        _Sheet(sheet.name, sheet.visible == SheetVisibleEnum.Visible, partial(rows, sheet.name))
        for sheet in book.sheets_metadata
        if sheet.typ == SheetTypeEnum.WorkSheet
    ]


def _text(value: Any, number_format: str | None = None) -> str:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    # A format such as 00000 is how a spreadsheet keeps an id's leading zeros.
    if type(value) is int and number_format and re.fullmatch("0+", number_format):
        return str(value).zfill(len(number_format))
    return "" if value is None else str(value)


def _check_repeats(path: Path, data: bytes) -> None:
    """Refuse an .ods file whose few bytes say to repeat a cell or a space without end."""
    import zipfile
    from xml.parsers import expat

    cells = characters = 0
    row = column = height = width = rows = copies = 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal cells, characters, row, column, height, width, rows, copies
        if tag == "table:table":
            cells, row, height, width = cells + height * width, 0, 0, 0
        elif tag == "table:table-row":
            rows = abs(int(attributes.get("table:number-rows-repeated", 1)))
            row, column = row + rows, 0
        elif tag in ("table:table-cell", "table:covered-table-cell"):
            columns = abs(int(attributes.get("table:number-columns-repeated", 1)))
            column, copies = column + columns, max(rows * columns, 1)
            if any(name.startswith("office:") or name == "table:formula" for name in attributes):
                height, width = row, max(width, column)
                characters += copies * sum(map(len, attributes.values()))
        elif tag == "text:s":
            characters += max(copies, 1) * abs(int(attributes.get("text:c", 1)))

    def count(text: str) -> None:
        nonlocal characters
        characters += 0 if text.isspace() and len(text) < 100 else copies * len(text)

    parser = expat.ParserCreate()
    parser.StartElementHandler, parser.CharacterDataHandler = start, count
    parser.Parse(zipfile.ZipFile(io.BytesIO(data)).read("content.xml"), True)
    if cells + height * width > MAX_CELLS:
        raise InputError(
            f"{path} spans more than the limit of {MAX_CELLS:,} cells; save the sheet as CSV"
        )
    text_files.check_document_size(path, characters, "a workbook")
