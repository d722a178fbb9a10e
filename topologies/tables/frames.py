"""Data frames, dicts and arrays, written once as a table that the readers take like any file.

So records, sweeps and workers need to know nothing of them. No frame library is imported.
"""

import csv
import hashlib
import io
import json
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from datetime import date, time, timedelta
from functools import cache
from numbers import Number
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from ...game.errors import InputError
from .formats.json_tables import GEOJSON
from .table import Table

MARK = "# A table from Python. The next line is its header."
"""Spares the table, and a record's copy of it, every guess about separators, titles and headers.

What the cells can't say follows it on the same line, as JSON.
"""
METRES = ["x (m)", "y (m)"]
"""The header that an array of positions gets."""

_PREFIX = "cachefleet-frames-"
_ROW_NAMES = {"file": "id", "popularity": "name", "start": "station"}
_FORMS = {
    "file": "an n × 2 array of positions in metres",
    "users": "an n × 2 array of positions in metres",
    "area": "a Shapely polygon",
    "popularity": "a list of weights, or a dict from name to count",
    "requests": "a list of the files requested",
    "start": "a dict from station to files",
}
SETTINGS = tuple(_FORMS)
"""The settings that take a table."""

Columns = list[tuple[str, list[Any]]]


def stored_frame(value: object, setting: str) -> Path:
    """Write the table for a setting, and return its path. Equal tables get the same path."""
    value = _as_a_frame(value)
    what = {"file": "the stations", "start": "placements"}.get(setting, setting)
    try:
        columns = _columns(value, setting)
    except (TypeError, ValueError) as error:
        cause = f" ({error})" if isinstance(error, InputError) else ""
        raise InputError(
            f"Can't read {what} from this {type(value).__name__}{cause}. Give a path, a data "
            f"frame, a dict of columns or {_FORMS[setting]}."
        ) from None
    text = io.StringIO()
    about = _about(value, columns)
    text.write(f"{MARK} {json.dumps(about)}\n" if about else f"{MARK}\n")
    writer = csv.writer(text)
    writer.writerow(name for name, _ in columns)
    writer.writerows(zip(*(_cells(values) for _, values in columns), strict=True))
    content = text.getvalue().encode(errors="backslashreplace")
    folder = Path(_folder().name, hashlib.sha256(content).hexdigest()[:16])
    path = folder / ("the data frame" + ("" if setting == "file" else f" of {what}"))
    if not path.exists():
        folder.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    return path


def is_stored_frame(path: Path) -> bool:
    """Say whether `stored_frame` wrote this file."""
    return path.parent.parent.name.startswith(_PREFIX)


@contextmanager
def frames_named() -> Iterator[None]:
    """Keep the temporary folder out of errors, so that they speak of "the data frame"."""
    try:
        yield
    except InputError as error:
        if _folder.cache_info().currsize:  # asking for the folder would create it
            folder = re.escape(_folder().name + os.sep) + r"\w{16}."
            error.args = (re.sub(folder, "", str(error)),)
        raise


def frame_table(path: Path, lines: Iterator[str]) -> Table:
    """Open text that starts with MARK."""
    written, rows = next(lines).removeprefix(MARK).strip(), csv.reader(lines)
    table = Table(path, "data", header := next(rows, []), enumerate(rows, 1), unit="row")
    try:
        about = json.loads(written or "{}")
        table.time_units = {header.index(name): "s" for name in about.get("durations", ())}
        table.geometry = header.index(about["geometry"]) if "geometry" in about else None
    except (ValueError, TypeError, AttributeError):
        raise InputError(f"{path}: its first line doesn't fit its header; remove it") from None
    if "crs" in about:
        table.kind, table.crs = GEOJSON, str(about["crs"])
        table.notes.append("converted from a GeoDataFrame")
    return table


@cache
def _folder() -> "TemporaryDirectory[str]":
    return TemporaryDirectory(prefix=_PREFIX, ignore_cleanup_errors=True)


def _as_a_frame(value: Any) -> Any:
    if hasattr(value, "collect") and hasattr(value, "collect_schema"):  # a polars LazyFrame
        return value.collect()
    if hasattr(value, "to_crs") and getattr(value, "ndim", 2) == 1:  # a GeoSeries
        return value.to_frame("geometry").set_geometry("geometry")
    return value


def _about(value: Any, columns: Columns) -> dict[str, object]:
    """Return the columns of durations, and a GeoDataFrame's active geometry and its system."""
    about: dict[str, object] = {}
    if durations := [name for name, values in columns if _holds_durations(values)]:
        about["durations"] = durations
    if hasattr(value, "set_geometry") and hasattr(value, "crs"):
        about["geometry"] = str(value.geometry.name)
        if value.crs is not None:
            about["crs"] = value.crs.to_string()
    return about


def _holds_durations(values: list[Any]) -> bool:
    return isinstance(next(filter(_cell, values), None), timedelta | np.timedelta64)


def _columns(value: Any, setting: str) -> Columns:
    if hasattr(value, "to_pydict"):  # Arrow
        value = value.to_pydict()
    if isinstance(value, Mapping):
        columns = _of_mapping(value, setting)
    elif hasattr(value, "get_columns"):  # polars
        columns = [(str(column.name), _listed(column)) for column in value.get_columns()]
    elif hasattr(value, "columns") and hasattr(value, "items"):
        columns = _of_frame(value, setting)
    elif isinstance(value, np.ndarray) and value.dtype.names:
        columns = [(name, _listed(value[name])) for name in value.dtype.names]
    elif setting == "popularity" and hasattr(value, "items") and _names_counts(value):
        columns = _of_mapping_items(list(value.items()))
    else:
        columns = _of_items([value] if hasattr(value, "geom_type") else _listed(value), setting)
    lengths = {len(values) for _, values in columns}
    if len(lengths) > 1:
        listed = ", ".join(f"{name} has {len(values):,}" for name, values in columns[:8])
        raise InputError(f"its columns differ in length: {listed}")
    if not any(lengths):
        raise InputError("it has no rows")
    return columns


def _of_mapping(value: Mapping[Any, Any], setting: str) -> Columns:
    if setting == "popularity" and not any(map(_is_list, value.values())):
        return _of_mapping_items(list(value.items()))
    rows = max((len(cells) for cells in value.values() if _is_list(cells)), default=1)
    # One value stands for a whole column, as it does in pandas.
    return [(str(k), _listed(v) if _is_list(v) else [v] * rows) for k, v in value.items()]


def _of_mapping_items(pairs: list[tuple[Any, Any]]) -> Columns:
    return [("name", [name for name, _ in pairs]), ("count", [count for _, count in pairs])]


def _of_frame(frame: Any, setting: str) -> Columns:
    crs = frame.crs if hasattr(frame, "set_geometry") and hasattr(frame, "crs") else None
    columns = [(str(name), _listed(_in_system(column, crs))) for name, column in frame.items()]
    if [name for name, _ in columns] == ["0", "1"] and setting in ("file", "users"):
        columns = [(METRES[0], columns[0][1]), (METRES[1], columns[1][1])]  # made from a bare array
    for level, name in enumerate(getattr(getattr(frame, "index", None), "names", ())):
        labels = frame.index.get_level_values(level)
        if name is None and labels.dtype.kind in "iu":
            continue  # row numbers, perhaps filtered or sorted
        usual = "time" if labels.dtype.kind in "mM" else _ROW_NAMES.get(setting, "index")
        if (title := usual if name is None else str(name)) not in dict(columns):
            columns.insert(level, (title, _listed(labels)))
    return columns


def _in_system(column: Any, crs: Any) -> Any:
    """Convert a further column of shapes to the frame's system, as a table has only one."""
    differs = crs is not None and hasattr(column, "to_crs") and column.crs not in (None, crs)
    return column.to_crs(crs) if differs else column


def _names_counts(series: Any) -> bool:
    """Say whether a Series holds numbers, under an index that is more than 0, 1, 2 and so on."""
    index = series.index
    numbered = index.name is None and list(index) == list(range(len(index)))
    return not numbered and series.dtype.kind in "iuf"


def _of_items(items: list[Any], setting: str) -> Columns:
    if not items:
        return []
    if all(isinstance(item, Mapping) for item in items):
        names = {name: None for item in items for name in item}
        return [(str(name), [item.get(name) for item in items]) for name in names]
    if setting in ("file", "users", "area") and any(hasattr(item, "geom_type") for item in items):
        return [("geometry", items)]
    if setting in ("file", "users"):
        if not all(_is_list(item) and len(item) == 2 for item in items):
            raise InputError("each row must be one x and one y")
        return [(METRES[0], [x for x, _ in items]), (METRES[1], [y for _, y in items])]
    if setting not in ("popularity", "requests") or any(map(_is_list, items)):
        raise InputError("its columns have no names")
    if setting == "requests" or not any(isinstance(item, Number) for item in items):
        return [("file", items)]
    weights = np.array(items, dtype=np.float64)
    if not (np.isfinite(weights) & (weights >= 0)).all():
        raise InputError("each weight must be a number from 0")
    if (np.diff(weights) <= 0).all():
        return [("weight", items)]
    # Ranks would no longer be the user's positions, so the positions become names.
    return _of_mapping_items(list(enumerate(items, 1)))


def _is_list(value: object) -> bool:
    sized = hasattr(value, "__len__") and getattr(value, "ndim", 1) > 0
    return sized and not isinstance(value, str | bytes | Mapping)


def _listed(values: Any) -> list[Any]:
    if not (_is_list(values) and isinstance(values, Iterable)) or isinstance(values, set):
        raise TypeError
    if isinstance(values, np.ndarray) and values.dtype.kind in "mM":
        return list(values)  # tolist() would turn nanoseconds into bare integers
    return list(values.tolist() if hasattr(values, "tolist") else values)


def _cells(values: list[Any]) -> list[str]:
    cells = list(map(_cell, values))
    floats = [place for place, value in enumerate(values) if isinstance(value, float | np.floating)]
    # A gap turns a column of whole numbers, such as ids, into floats.
    whole = all(not cells[place] or cells[place].endswith(".0") for place in floats)
    for place in floats:
        if whole:
            cells[place] = cells[place].removesuffix(".0")
        elif cells[place][-4:-3] == "." and "e" not in cells[place]:
            cells[place] += "0"  # or the point of 1.234 might be taken to part thousands
    return cells


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, float | np.floating):
        return "" if value != value else repr(float(value))
    if value is None or (text := str(value)) in ("NaT", "<NA>", "--"):
        return ""
    if isinstance(value, timedelta | np.timedelta64):
        return repr(float(np.timedelta64(value) / np.timedelta64(1, "s")))
    if isinstance(value, int):
        return text
    if isinstance(value, date | time):
        return value.isoformat()
    if hasattr(value, "geom_type"):
        import shapely

        return str(shapely.to_wkt(value, rounding_precision=-1))
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    if isinstance(value, Mapping) or _is_list(value):
        return json.dumps(
            dict(value) if isinstance(value, Mapping) else _listed(value), default=str
        )
    return text
