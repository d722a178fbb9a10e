"""The room that each file takes: from a column of a table or a log, or drawn at random."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from ....game.arrays import Floats, Ints
from ....game.catalogue import Catalogue
from ....game.errors import InputError
from ...settings.inputs import CatalogueSettings
from ...tables.columns import unit_of
from ...tables.findings import counted, percent
from ...tables.quantities import SIZES, is_blank, numbers
from ...tables.summaries import end_labels, skip_summaries
from ...tables.table import Rows

_SIZE_SEED = 2017
_SURELY_BYTES = 1000.0


def with_drawn_sizes(
    catalogue: Catalogue, settings: CatalogueSettings, path: Path | None, option: str
) -> Catalogue:
    """Apply --size-variance. `option` names the columns of `path`, which gave the catalogue."""
    if not settings.size_variance:
        return catalogue
    if catalogue.sizes is not None:
        raise InputError(
            f"--size-variance draws sizes, but {path} has its own; leave it out, "
            f"or ignore those with {option} size=",
            about="--size-variance",
        )
    spread = math.log1p(settings.size_variance)
    # RandomState's stream is frozen, so hosts with different NumPy versions draw the same sizes.
    random = np.random.RandomState(_SIZE_SEED)
    sizes = random.lognormal(-spread / 2, spread**0.5, len(catalogue))
    return replace(catalogue, sizes=sizes, drawn=True)


def skip_total_size(rows: Rows, column: int | None) -> None:
    """Skip a log's row of totals, which only its size gives away."""
    if column is not None and end_labels(rows):
        skip_summaries(rows, [(column, numbers(rows, column, SIZES))], sums_only=True)


def read_sizes(
    rows: Rows,
    column: int | None,
    file_of_row: Ints,
    order: Ints,
    catalogue: Catalogue,
    settings: CatalogueSettings,
    strict: bool,
    option: str,
) -> Floats | None:
    """Return the units of capacity that each file in `order` takes, unless all take one."""
    sizes = None if column is None else _sizes(rows, column, file_of_row, order, catalogue, strict)
    if sizes is None or column is None:
        if settings.size_unit is not None:
            raise InputError(
                f"--size-unit: {rows.table.path} has no sizes; add {option} size=NAME",
                about="--size-unit",
            )
        return None
    scaled = sizes / _size_unit(rows, column, sizes, settings.size_unit)
    return None if (scaled == 1).all() else scaled


def _sizes(
    rows: Rows, column: int, file_of_row: Ints, order: Ints, catalogue: Catalogue, strict: bool
) -> Floats | None:
    """Return the size of each file in `order`: its largest, or the others' mean if it has none."""
    name = rows.table.header[column]
    listed = numbers(rows, column, SIZES, SIZES[unit_of(name, SIZES) or "b"])
    largest = np.zeros(file_of_row.max() + 1)
    np.maximum.at(largest, file_of_row, np.nan_to_num(listed[rows.kept]))
    sizes: Floats = largest[order]
    unknown = sizes == 0
    if not unknown.any():
        return sizes
    if is_blank(rows.cells[column]).all():
        rows.note(f"{name} is empty, so the files have no sizes")
        return None
    lacking = np.zeros(len(rows), dtype=np.bool_)
    lacking[rows.kept] = np.isin(file_of_row, order[unknown])
    if unknown.all():
        rows.doubt(lacking, column, "is not a size", "the files have no sizes", strict)
        return None
    mean = float(sizes[~unknown].mean())
    shown = f"{mean:,.0f}" if mean >= 100 else f"{mean:.3g}"
    outcome = (
        f"the others' mean size, {shown}{' bytes' if _in_bytes(rows, column) else ''}, is "
        f"assumed for {counted(int(unknown.sum()), 'file')} with "
        f"{percent(catalogue.weights[unknown].sum())} of the requests"
    )
    rows.doubt(lacking, column, "is not a size", outcome, strict)
    return np.where(unknown, mean, sizes)


def _in_bytes(rows: Rows, column: int) -> bool:
    table = rows.table
    return bool(unit_of(table.header[column], SIZES)) or any(
        cell[-1] in "bB" for cell in table.sampled(column)
    )


def _size_unit(rows: Rows, column: int, sizes: Floats, given: float | None) -> float:
    """Return the size that takes one unit of capacity."""
    name = rows.table.header[column]
    in_bytes = _in_bytes(rows, column)
    if given is not None:
        rows.note(f"sizes from {name}; one unit of capacity holds {given:,.10g}, as set")
        return given
    if not in_bytes and np.median(sizes) < _SURELY_BYTES:
        rows.note(f"sizes from {name}, taken as units of capacity (--size-unit sets another)")
        return 1.0
    mean = float(sizes.mean())
    rows.note(
        f"sizes from {name}; one unit of capacity is assumed to hold a file of the mean size, "
        f"{mean:,.0f}{' bytes' if in_bytes else ''} (--size-unit sets another)"
    )
    return mean
