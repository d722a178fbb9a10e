"""Placements that a user gives: read from a table such as placements.csv, and checked."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

from ...game.catalogue import Catalogue, Files
from ...game.errors import InputError
from ...game.sizes import fits
from ..settings.inputs import MAX_STATIONS, StationSettings
from ..tables.findings import Findings, quoted
from ..tables.formats.opening import open_table
from ..tables.table import as_names

_STATION = re.compile(r"station|id|station[ _]id", re.IGNORECASE)
_FILE = re.compile(r"files?[ _]?\d*", re.IGNORECASE)


def read_placements(path: Path, reading: StationSettings) -> dict[str, list[str]]:
    """Return each station's files as the table names them. A station may have several rows."""
    table = open_table(path, _header_score, reading)
    stations = [column for column, name in enumerate(table.header) if _STATION.fullmatch(name)]
    columns = [column for column, name in enumerate(table.header) if _FILE.fullmatch(name)]
    if not (stations and columns):
        raise InputError(
            f"{path} needs the columns station, file_1, file_2 and so on, as in a run's "
            f"placements.csv; {table.describe_columns()}"
        )
    rows = table.load([stations[0], *columns], Findings(), MAX_STATIONS, "give one row a station")
    rows.reject(rows.cells[stations[0]] == "", lambda _: "it names no station")
    rows.settle(strict=None)
    placements: dict[str, list[str]] = {}
    for name, *files in zip(
        *(as_names(rows.cells[c]) for c in (stations[0], *columns)), strict=True
    ):
        placements.setdefault(name, []).extend(filter(None, files))
    return placements


def has_placement_columns(names: Sequence[str]) -> bool:
    """Say whether these name the columns of a table of placements."""
    return _header_score(names) == 3


def _header_score(row: Sequence[str]) -> int:
    cells = [cell.strip() for cell in row]
    return 2 * any(map(_STATION.fullmatch, cells)) + any(map(_FILE.fullmatch, cells))


def resolve_placements(
    given: Mapping[str, Iterable[object]],
    catalogue: Catalogue,
    capacities: Sequence[int],
    station: Callable[[str, str], int],
    where: str,
    unknown: list[str] | None = None,
) -> dict[int, Files]:
    """Return each named station's files. They go by name where files have names, else by rank.

    A file that the catalogue lacks is refused, or else added to `unknown` if that is given.
    """
    numbers = {name: file for file, name in enumerate(catalogue.names or ())}
    placements = {}
    for name, labels in given.items():
        number, files = station(name, where), set()
        for label in map(str, labels):
            rank = label.removesuffix(".0")  # as a data frame with gaps writes whole numbers
            if label in numbers or rank in numbers:
                files.add(numbers.get(label, numbers.get(rank, 0)))
            elif not numbers and rank.isdecimal() and 1 <= int(rank[:20]) <= len(catalogue):
                files.add(int(rank) - 1)
            elif unknown is not None:
                unknown.append(label)
            else:
                known = "their names" if numbers else f"rank, from 1 to {len(catalogue):,}"
                raise InputError(
                    f"{where}: station {name!r} holds {quoted(label)}, which is no file of this "
                    f"scenario. Its files go by {known}.",
                    about=where,
                )
        if not fits(catalogue, files, capacities[number]):
            raise InputError(
                f"{where}: the files of station {name!r} take {catalogue.room(list(files)):,g} "
                f"units, and its capacity is {capacities[number]:,}. Raise --capacity.",
                about=where,
            )
        placements[number] = tuple(sorted(files))
    return placements
