"""Parquet and GeoParquet, through pyarrow."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ....game.errors import InputError
from .. import text as text_files
from ..table import Table
from .contents import damage_reported
from .features import feature_table, geometry_texts
from .json_tables import cell_text

_BATCH = 1024


def parquet_table(path: Path, data: bytes) -> Table:
    """Return a file's rows. Nested fields become columns such as `tags.name`."""
    import pyarrow
    import pyarrow.parquet

    with damage_reported(path, "Parquet file"):
        file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(data))
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        if sum(group.total_byte_size for group in groups) > text_files.MAX_BYTES:
            raise text_files.too_large(path)
        geometry, crs = _geometry_column(path, file)
        fields = _flat(pyarrow.Table.from_batches([], file.schema_arrow)).schema
    places = [place for place, name in enumerate(fields.names) if name != geometry]
    header = [fields[place].name for place in places]
    rows = _rows(path, file, places, geometry)
    if geometry is None:
        table = Table(path, "Parquet", header, enumerate(rows, 1), unit="row")
    else:
        table = feature_table(path, "GeoParquet", header, rows, crs)
    kinds = enumerate(fields[place].type for place in places)
    table.time_units = {c: kind.unit for c, kind in kinds if pyarrow.types.is_duration(kind)}
    table.least_rows = file.metadata.num_rows
    return table


def _geometry_column(path: Path, file: Any) -> tuple[str | None, str | None]:
    """Return the name of GeoParquet's geometry column, and its system."""
    declared = (file.metadata.metadata or {}).get(b"geo")
    if declared is None:
        return None, None
    geo = json.loads(declared)
    column = geo["columns"][geo["primary_column"]]
    if column["encoding"].upper() != "WKB":
        raise InputError(f"{path}: its geometry isn't WKB; save it with that encoding")
    crs = column.get("crs", "EPSG:4326")
    return geo["primary_column"], json.dumps(crs) if isinstance(crs, dict) else crs


def _rows(path: Path, file: Any, places: list[int], geometry: str | None) -> Iterator[list[str]]:
    import pyarrow

    size = 0
    with damage_reported(path, "Parquet file"):
        for batch in file.iter_batches(_BATCH, use_threads=False):
            # A value that repeats is stored once, so the declared size can be far too small.
            size += batch.nbytes
            if size > text_files.MAX_BYTES:
                raise text_files.too_large(path)
            flat = _flat(pyarrow.Table.from_batches([batch]))
            columns = [_texts(flat.column(place)) for place in places]
            if geometry is not None:
                columns.append(list(geometry_texts(flat.column(geometry).to_pylist())))
            yield from map(list, zip(*columns, strict=True))


def _flat(table: Any) -> Any:
    from pyarrow import types

    while any(map(types.is_struct, table.schema.types)):
        table = table.flatten()
    return table


def _texts(column: Any) -> list[str]:
    from pyarrow import types

    kind = column.type
    if types.is_float32(kind):  # through text, a 32-bit 0.1 stays 0.1
        column = column.cast("string").cast("float64")
    elif types.is_temporal(kind) or types.is_decimal(kind):
        column = column.cast("string")
    return [_text(value) for value in column.to_pylist()]


def _text(value: Any) -> str:
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    return "" if value != value else cell_text(value)
