"""The catalogue: Zipf's law, a table of names and counts, or a log of requests."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from ....game.arrays import Floats, Ints
from ....game.catalogue import Catalogue
from ....game.errors import InputError
from ...readers.influence import MUCH, check_weights
from ...settings.effects import no_effect
from ...settings.inputs import DEFAULT_FILES, MAX_FILES, CatalogueSettings, StationSettings
from ...tables.columns import TOTALS, Columns, key, names, words
from ...tables.findings import Findings, counted, percent, quoted, some
from ...tables.formats.opening import open_table
from ...tables.quantities import COUNTS, numbers
from ...tables.summaries import skip_summaries
from ...tables.table import BLANKS, MAX_ROWS, Rows
from .file_sizes import read_sizes, skip_total_size, with_drawn_sizes
from .popularity_columns import ROLES, Roles, find_roles, header_score, name_them
from .repeats import file_totals, group_rows
from .vocabulary import COUNT

_NO_FILE = {*TOTALS, *names("other others unknown not_set undefined sonstige autres otros")}


def build_catalogue(
    settings: CatalogueSettings, reading: StationSettings, findings: Findings
) -> Catalogue:
    """Return the files, the most popular first. `reading` says how input files are read."""
    if settings.popularity is not None:
        catalogue = _read_catalogue(settings.popularity, settings, reading, findings)
    elif settings.popularity_columns or settings.size_unit is not None:
        raise InputError(
            "--popularity-columns and --size-unit describe a table; add --popularity",
            about="--popularity-columns",
        )
    else:
        catalogue = Catalogue.zipf(settings.files or DEFAULT_FILES, settings.zipf)
    return with_drawn_sizes(catalogue, settings, settings.popularity, "--popularity-columns")


def _read_catalogue(
    path: Path, settings: CatalogueSettings, reading: StationSettings, findings: Findings
) -> Catalogue:
    columns = Columns(settings.popularity_columns, ROLES, "--popularity-columns")
    table = open_table(path, lambda row: header_score(row) + 4 * columns.named_in(row), reading)
    roles = find_roles(table, columns)
    wanted = roles.columns
    if roles.count is not None and settings.files is None:
        rows = table.load(wanted, findings, MAX_FILES, "keep the most popular with --files")
    else:
        rows = table.load(wanted, findings, MAX_ROWS, "shorten it, or add up each file's requests")
    counts = _counts(rows, roles)
    rows.settle(reading.strict)
    if roles.count is not None:
        check_weights(rows, roles.count, counts)
    labels, file_of_row = group_rows(rows, roles, columns, named="name" in columns.given)
    totals = file_totals(rows, roles, columns.given, file_of_row, counts[rows.kept])
    if roles.count is None and len(totals) == len(file_of_row) > 1:
        if not roles.is_log:
            raise InputError(f"{path}: no count column, and no name repeats; {name_them(table)}")
        rows.warn("no name repeats, so all files are equally popular")
    if not 0 < totals.sum() < math.inf:
        raise InputError(f"{path}: the counts add up to {totals.sum():g}; {name_them(table)}")
    order = _most_popular(rows, totals, settings)
    if settings.zipf != 1:
        rows.warn(no_effect("zipf", because="this file gives the popularity"))
    catalogue = Catalogue(
        weights=totals[order] / totals[order].sum(),
        names=None if labels is None else [labels[file] for file in order.tolist()],
    )
    check_placeholders(rows, catalogue)
    sizes = read_sizes(
        rows, roles.size, file_of_row, order, catalogue, settings, reading.strict, columns.option
    )
    return replace(catalogue, sizes=sizes)


def _counts(rows: Rows, roles: Roles) -> Floats:
    header, name, column = rows.table.header, roles.name, roles.count
    if name is not None:
        rows.reject_empty(name)
    naming = "files go by rank" if name is None else f"names from {header[name]}"
    if column is None:
        rows.note(f"{naming}; no count column, so each row is one request")
        if roles.has_times:
            rows.note("--popularity only counts the requests; --requests plays them in time order")
        skip_total_size(rows, roles.size)
        return np.ones(len(rows))
    counts = numbers(rows, column, COUNTS)
    rows.reject(~(counts >= 0), lambda row: f"{rows.show(row, column)} is not a count")
    others = [
        title
        for other, title in enumerate(header)
        if other != column and ("count" in words(title) or key(title) in COUNT)
    ]
    passed_over = f", not {some(others)} (--popularity-columns count=NAME)" if others else ""
    rows.note(f"{naming}, popularity from {header[column]}{passed_over}")
    skip_summaries(rows, [(column, counts)])
    return counts


def check_placeholders(rows: Rows, catalogue: Catalogue) -> None:
    """Warn of a popular name that stands for many files, or for none."""
    for file in np.flatnonzero(catalogue.weights >= MUCH).tolist():
        name, weight = str(catalogue.label(file)), catalogue.weights[file]
        if name.lower() in BLANKS or key(name) in _NO_FILE:
            rows.warn(
                f"{quoted(name)} counts as one file, with {percent(weight)} of the requests; "
                "if it is none, delete its rows"
            )


def _most_popular(rows: Rows, totals: Floats, settings: CatalogueSettings) -> Ints:
    requested = int(np.count_nonzero(totals))
    order = np.argsort(-totals, kind="stable")[: min(requested, settings.files or requested)]
    if len(order) > MAX_FILES:
        raise InputError(
            f"{rows.table.path} names {requested:,} files, past the limit of {MAX_FILES:,}; "
            "keep the most popular with --files"
        )
    if requested < len(totals):
        rows.note(f"{counted(len(totals) - requested, 'file')} with no requests left out")
    if len(order) < requested:
        rows.warn(
            f"--files keeps the {len(order):,} most popular of {requested:,} files, which draw "
            f"{totals[order].sum() / totals.sum():.1%} of the requests; hit probabilities are "
            "shares of those requests"
        )
    elif settings.files is not None and settings.files > requested:
        rows.note(f"--files is {settings.files:,}, but there are only {requested:,}")
    return order
