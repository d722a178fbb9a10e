"""Numbers, lengths, sizes and angles, as people and spreadsheets write them."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress

import numpy as np

from ...game.arrays import Floats, Mask
from .findings import Doubt
from .table import BLANKS, Rows, Texts

LENGTHS = {
    **dict.fromkeys(("m", "metre", "metres", "meter", "meters"), 1.0),
    **dict.fromkeys(("km", "kilometre", "kilometres", "kilometer", "kilometers"), 1000.0),
    **dict.fromkeys(("mi", "mile", "miles"), 1609.344),
    **dict.fromkeys(("ft", "feet"), 0.3048),
}
SIZES = {
    **dict.fromkeys(("b", "byte", "bytes"), 1.0),
    **{f"{prefix}b": 1000.0**power for power, prefix in enumerate("kmgt", 1)},
    **{f"{prefix}ib": 1024.0**power for power, prefix in enumerate("kmgt", 1)},
}
# Normalising turns º, which is often typed for °, into o.
DEGREES = dict.fromkeys(("°", "o", "deg", "degrees"), 1.0)
COUNTS = {"%": 0.01}

_CELLS_AT_ONCE = 1024
_AMOUNT = re.compile(r"([-+]?[\d.,]*\d[.,]?(?:e[-+]?\d+)?)([^\d.,]*)")
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_SPELLING = str.maketrans(
    {"−": "-", "–": "-", "٫": ".", **dict.fromkeys(" \xa0\u2009\u202f'’", None)}
)
_PART = r"(\d+(?:\.\d*)?|\.\d+)"
_ANGLE = re.compile(
    rf"([NSEWO]?) ?([-+]?) ?{_PART}(?:[ :-]+{_PART}(?:[ :-]+{_PART})?)? ?([NSEWO]?)"
)
_ANGLE_MARKS = re.compile(r"(?:DEG|MIN|SEC|[°º˚'′’‘´`\"″”“\s]|(?<=\d)[DM](?= ?\d))+")


def amount(text: str, units: Mapping[str, float], mark: str = ".", bare: float = 1.0) -> float:
    """Return a number with this decimal mark, times its unit or else `bare`; or NaN."""
    found = _AMOUNT.fullmatch(unicodedata.normalize("NFKC", text).translate(_SPELLING).lower())
    if found is None or (found[2] and found[2] not in units):
        return math.nan
    digits, grouping = found[1], "," if mark == "." else "."
    if grouping in digits:
        groups = rf"[-+]?[1-9]\d{{0,2}}(\{grouping}\d{{2,3}})*\{grouping}\d{{3}}(\{mark}\d*)?"
        if re.fullmatch(groups, digits):
            digits = digits.replace(grouping, "")
        elif mark not in digits:
            mark = grouping
    try:
        return float(digits.replace(mark, ".")) * units.get(found[2], bare)
    except ValueError:
        return math.nan


def angle(text: str, hemispheres: str) -> float:
    """Return decimal degrees, or degrees, minutes and seconds, as a number; or NaN.

    `hemispheres` is "NS" or "EW". O is refused: it means east in German and west in French.
    """
    try:
        return float(text.replace(",", "."))
    except ValueError:
        text = text.upper().replace("−", "-").replace("–", "-").replace(",", ".")
    text = unicodedata.normalize("NFKC", _ANGLE_MARKS.sub(" ", text)).strip()
    # Some registers put the hemisphere where the degree sign goes: 52N13'45".
    text = re.sub(r"^(\d+) ?([NSEW]) ?(?=\d)", r"\2\1 ", text)
    # Aviation leaves the signs out: 521345N.
    text = re.sub(r"^([NSEW]?\d{2,3})(\d\d)(\d\d(?:\.\d+)?[NSEW]?)$", r"\1 \2 \3", text)
    found = _ANGLE.fullmatch(text)
    if found is None:
        return math.nan
    before, sign, degrees, minutes, seconds, after = found.groups()
    side = before + after
    if len(side) > 1 or side not in hemispheres or (sign == "-" and side == hemispheres[0]):
        return math.nan
    if (minutes and "." in degrees) or (seconds and "." in minutes):
        return math.nan
    if float(minutes or 0) >= 60 or float(seconds or 0) > 60:
        return math.nan
    value = float(degrees) + float(minutes or 0) / 60 + float(seconds or 0) / 3600
    return -value if sign == "-" or side == hemispheres[1] else value


def split_pair(text: str) -> tuple[str, str]:
    """Cut one field into two coordinates, latitude first if hemispheres tell. Else two blanks."""
    text = text.strip().strip("()[]").strip()
    for pattern in (r"[;/|]", r",\s+", ",", r"\s+", r"(?<=[NSEW])[\s,]*", r"[\s,]+(?=[NSEW])"):
        parts = [part.strip(" ,") for part in re.split(pattern, text) if part.strip(" ,")]
        if len(parts) == 4 and pattern == "," and re.fullmatch(r"[-+\d,]+", text):
            parts = [".".join(parts[:2]), ".".join(parts[2:])]
        if len(parts) == 2 and all(re.search(r"\d", part) for part in parts):
            turned = re.search("[NS]", parts[1]) and re.search("[EW]", parts[0])
            return (parts[1], parts[0]) if turned else (parts[0], parts[1])
    return "", ""


def is_blank(cells: Texts) -> Mask:
    """Say which cells are empty, or hold a usual word for nothing."""
    short = np.strings.str_len(cells) <= 4
    blank = np.zeros(len(cells), dtype=np.bool_)
    blank[short] = [cell.lower() in BLANKS for cell in cells[short].tolist()]
    return blank


def angles(cells: Texts, hemispheres: str) -> Floats:
    """Return a column of latitudes or longitudes, with NaN where a cell is not one."""
    return _converted(cells, lambda cell: angle(cell, hemispheres), 1.0)


def numbers(
    rows: Rows,
    column: int,
    units: Mapping[str, float],
    bare: float = 1.0,
    cells: Texts | None = None,
) -> Floats:
    """Return a column's numbers, with NaN where a cell is not one."""
    cells = rows.cells[column] if cells is None else cells
    mark = _decimal_mark(rows, column, cells)
    grouping = "," if mark == "." else "."

    def value(cell: str) -> float:
        if grouping not in cell:
            try:
                return float(cell.replace(mark, ".")) * bare
            except ValueError:
                pass
        return amount(cell, units, mark, bare)

    return _converted(cells, value, bare if mark == "." else None)


def _converted(cells: Texts, value: Callable[[str], float], bare: float | None) -> Floats:
    """Let NumPy read plain numbers, times `bare`, and `value` the blocks with anything else."""
    values = np.empty(len(cells))
    for start in range(0, len(cells), _CELLS_AT_ONCE):
        block = slice(start, start + _CELLS_AT_ONCE)
        if bare is not None:
            with suppress(ValueError), np.errstate(over="ignore"):
                values[block] = cells[block].astype(np.float64) * bare
                continue
        values[block] = [value(cell) for cell in cells[block].tolist()]
    return np.where(np.isfinite(values), values, np.nan)


def _decimal_mark(rows: Rows, column: int, cells: Texts) -> str:
    """Decide whether 1,234 and 1.234 are about one or about a thousand."""
    table = rows.table
    marked = np.flatnonzero((np.strings.find(cells, ".") >= 0) | (np.strings.find(cells, ",") >= 0))
    shown = _mark_shown(cells[marked[:5000]].tolist())
    doubtful = [row for row in marked[:5000].tolist() if _AMBIGUOUS.match(cells[row])]
    if shown or not doubtful:
        return shown or "."
    if table.decimal is not None:
        return table.decimal
    first = doubtful[0]
    written = "." if "." in cells[first] else ","
    if written == "." and table.separator is None:
        return "."
    shown = _mark_shown(cell for row in table.sample for cell in row)
    if shown:
        return shown
    if table.separator == "," or (written == "." and table.separator != ";"):
        # Thousands are likely where the column's other numbers are all whole and small.
        if written == "," or len(marked) < (cells != "").sum():
            value = amount(cells[first], {**LENGTHS, **SIZES, **COUNTS})
            rows.warn(
                f"{rows.show(first, column)} is read as {value:g}; else give --decimal comma",
                Doubt.THOUSANDS_COMMA if written == "," else None,
            )
        return "."
    raise rows.error(
        first,
        f"{rows.show(first, column)} could have a decimal mark or a thousands separator; "
        "give --decimal point or --decimal comma",
    )


def _mark_shown(cells: Iterable[str]) -> str | None:
    """Return the decimal mark that most of the cells that can be read only one way have."""
    votes = 0
    for cell in cells:
        found = _AMOUNT.fullmatch(cell.translate(_SPELLING).lower())
        if found is None or _AMBIGUOUS.fullmatch(digits := found[1]):
            continue
        if re.fullmatch(r"[-+]?(\d*|[\d,]+,\d{3})\.\d+(e.*)?|[-+]?\d+(,\d{2,3})+,\d{3}", digits):
            votes += 1
        elif re.fullmatch(r"[-+]?(\d*|[\d.]+\.\d{3}),\d+(e.*)?|[-+]?\d+(\.\d{3}){2,}", digits):
            votes -= 1
    return None if not votes else "." if votes > 0 else ","
