"""Reading a site list: which stations there are, where they stand and what each covers."""

from pathlib import Path

import numpy as np

from ...game.arrays import Floats, Ints, Mask
from ...game.errors import InputError
from ..settings.effects import no_effect
from ..settings.inputs import DEFAULT_RADIUS, MAX_STATIONS, StationSettings
from ..sites import Sites
from ..tables.columns import (
    POSITION_ROLES,
    TOTALS,
    Columns,
    key,
    matches,
    names,
    position_score,
    unit_of,
    words,
)
from ..tables.findings import Doubt, Findings, counted, quoted, some
from ..tables.formats.opening import open_table
from ..tables.quantities import DEGREES, LENGTHS, is_blank, numbers
from ..tables.table import MAX_ROWS, Rows, Table, as_names, made_unique
from .plausibility import check_axes, check_outliers
from .positions import declared_system, find_source, read_positions
from .reference_systems import ReferenceSystem, reference_system
from .sectors import pattern_columns, read_sectors, says_all_round
from .selection import check_selection, conditions, keep_by_place, keep_matching

_ROLES = ("id", *POSITION_ROLES, "radius", "capacity", "azimuth", "beam_width", "omni")
_ID = names(
    "id station_id station cell_id ecell_id eci ecgi cgi site_id bs_id bts_id tower_id mast_id "
    "feature_id fid object_id identifier identifiant kennung standort_id site_no site_code "
    "site_number num_site site_ref opref ref номер 编号"
)
_NAME = names(
    "site site_name cell_name station_name name cell label code nom nombre nome naam nazwa "
    "bezeichnung standort название 名称"
)
_RADIUS = names(
    "radius coverage_radius cell_radius range coverage_range cell_range rayon portée reichweite "
    "raggio raio alcance straal promień zasięg радиус 半径 coverage radio r"
)
_CAPACITY = names(
    "capacity cache_capacity cache_size cache slots capacité kapazität kapazitaet capacidad "
    "capacidade capacità"
)
_AZIMUTH = names(
    "azimuth azimut azimute azymut antenna_azimuth bearing азимут 方位角 azi az "
    "direction heading orientation richtung hauptstrahlrichtung"
)
_BEAM_WIDTH = names(
    "beam_width horizontal_beam_width h_beam_width hbw hpbw beam ouverture öffnungswinkel"
)
_OPENCELLID = (
    "radio,mcc,net,area,cell,unit,lon,lat,range,samples,changeable,created,updated,averageSignal"
)
_RADIOS = {"GSM", "UMTS", "LTE", "NR", "CDMA", "NBIOT"}
_SELECT = "select stations with --bbox, --near or --where"
_SMALL_RADIUS = 10.0
_LARGEST_CAPACITY = 1e15


def read_sites(
    path: Path, settings: StationSettings, findings: Findings
) -> tuple[Sites, ReferenceSystem | None]:
    """Return the selected stations, and the system that the list was written in."""
    check_selection(settings)
    columns = Columns(settings.columns, _ROLES, "--columns")
    table = open_table(
        path, lambda row: position_score(row) + 3 * columns.named_in(row), settings, settings.sheet
    )
    _recognise_opencellid(table)
    system = reference_system(settings.crs, "--crs") if settings.crs else declared_system(table)
    source = find_source(table, columns, prefer_metres=bool(system and not system.in_degrees))
    ids = _id_columns(table, columns, source.columns)
    found = _number_columns(table, columns)
    patterns = [] if found["azimuth"] is None else pattern_columns(table, columns)
    tests = conditions(table, settings.where)
    wanted = [*source.columns, *ids, *found.values(), *patterns, *(test.column for test in tests)]
    selects = bool(settings.where or settings.bbox or settings.near)
    rows = table.load(
        (column for column in wanted if column is not None),
        findings,
        *((MAX_ROWS, "split the file") if selects else (MAX_STATIONS, _SELECT)),
    )
    for role, column in found.items():
        if column is not None and role not in columns.given and is_blank(rows.cells[column]).all():
            found[role] = None
    keep_matching(rows, tests)
    if ids and key(rows.cells[ids[0]][-1]) in TOTALS:
        rows.reject(np.arange(len(rows)) == len(rows) - 1, lambda _: "it is a row of totals")
    positions = read_positions(rows, source, system, settings.strict)
    rows.settle(settings.strict)
    if settings.crs and table.crs:
        rows.note("--crs is used instead of the file's own crs member")
    check_axes(rows, positions)
    keep_by_place(rows, positions.x, positions.y, positions.geographic, settings)
    kept = np.flatnonzero(rows.kept)
    if len(kept) > MAX_STATIONS:
        raise InputError(f"{path}: the limit is {MAX_STATIONS:,} stations; {_SELECT}, more tightly")
    check_outliers(rows, positions)
    polygons = [positions.polygons.get(row) for row in kept.tolist()] if positions.polygons else []
    shaped = sum(polygon is not None for polygon in polygons)
    if shaped:
        rows.note(f"{counted(shaped, 'station')} with a polygon as coverage")
    station_ids = _ids(rows, ids, kept)
    radius, guessed = _radii(rows, found["radius"], settings, needed=shaped < len(kept))
    sectors = read_sectors(rows, found["azimuth"], found["beam_width"], patterns, settings)
    guesses = {f"an assumed radius of {DEFAULT_RADIUS:g} m (fill it in, or give --radius)": guessed}
    round_ones = ~np.isin(kept, list(positions.polygons))
    sites = Sites(
        ids=station_ids,
        x=positions.x[kept],
        y=positions.y[kept],
        radius=_capped(rows, radius, round_ones, settings.max_radius),
        geographic=positions.geographic,
        azimuth=sectors.azimuth,
        beam_width=sectors.beam_width,
        polygons=polygons if shaped else None,
        capacity=_capacities(rows, found["capacity"], settings.strict),
        assumed={text: mask & round_ones for text, mask in (guesses | sectors.assumed).items()},
    )
    if settings.merge_within is None:
        _point_out_shared_positions(rows, sites)
    return sites, system or positions.system


def _recognise_opencellid(table: Table) -> None:
    header = _OPENCELLID.split(",")
    radios = {cell.upper() for cell in table.sampled(0)}
    if not table.has_header and len(table.header) == len(header) and radios & _RADIOS:
        table.header, table.has_header = header, True
        table.notes.append("its columns are taken as those of an OpenCelliD export")


def _number_columns(table: Table, columns: Columns) -> dict[str, int | None]:
    found = {}
    for role, usual, units, inner in (
        ("radius", _RADIUS, LENGTHS, "radius"),
        ("capacity", _CAPACITY, ("files",), None),
        ("azimuth", _AZIMUTH, DEGREES, "azimut"),
        ("beam_width", _BEAM_WIDTH, DEGREES, "beamwidth"),
    ):
        also = says_all_round if units is DEGREES else lambda cell: False
        found[role] = chosen = columns.find_numbers(table, role, usual, units, inner, also)
        if role in columns.given:
            continue
        option = f"--columns {role}=NAME"
        others = [c for c in matches(table.header, usual, units) if c != chosen]
        if chosen is not None and (unused := list(filter(table.holds_numbers, others))):
            table.notes.append(f"{some(table.header[c] for c in unused)} not used ({option})")
        if chosen is None and (unread := columns.find(table, role, inner=inner)) is not None:
            example = quoted(table.stated(unread)[0])
            table.warnings.append(
                f"{table.header[unread]} is not used, as it holds text such as {example}; "
                f"write numbers in it, or name another with {option}"
            )
    if found["capacity"] is not None and "capacity" not in columns.given:
        name = table.header[found["capacity"]]
        if "".join(words(name)) not in (key(name), key(name) + "files", key(name) + "slots"):
            table.notes.append(
                f"{name} is not taken as a number of files (--columns capacity=NAME)"
            )
            found["capacity"] = None
    return found


def _id_columns(table: Table, columns: Columns, taken: list[int]) -> list[int]:
    keys = [key(name) for name in table.header]
    if "id" not in columns.given:
        for parts in (("mcc", "net", "area", "cell"), ("mcc", "mnc", "lac", "cellid")):
            if set(parts) <= set(keys):
                return [keys.index(part) for part in parts]

    def filled(column: int) -> bool:
        return column not in taken and bool(table.sampled(column))

    def distinct(column: int) -> bool:
        return filled(column) and 2 * len(set(table.sampled(column))) > len(table.sample)

    like_ids = [key(name) for name in table.header if "id" in words(name)[:1] + words(name)[-1:]]
    for usual, suits in ((_ID, filled), (like_ids, distinct), (_NAME, filled)):
        if (column := columns.find(table, "id", usual, suits=suits)) is not None:
            return [column]
    return []


def _ids(rows: Rows, columns: list[int], kept: Ints) -> list[str]:
    if not columns:
        rows.note("no id column, so stations are numbered by row (--columns id=NAME names one)")
        return [str(number) for number in (kept + 1).tolist()]
    parts = [as_names(rows.cells[column][kept]) for column in columns]
    ids = parts[0] if len(parts) == 1 else list(map("-".join, zip(*parts, strict=True)))
    text = f"ids from {'-'.join(rows.table.header[column] for column in columns)}"
    if missing := ids.count(""):
        ids = [name or f"row-{row + 1}" for name, row in zip(ids, kept.tolist(), strict=True)]
        text += f"; {missing:,} missing, and named row-N"
    ids, repeated = made_unique(ids)
    rows.note(text + (f"; {repeated:,} repeated, and given -2, -3, ..." if repeated else ""))
    return ids


def _radii(
    rows: Rows, column: int | None, settings: StationSettings, needed: bool
) -> tuple[Floats, Mask]:
    """Return the kept rows' radii, and mark those that fill a gap in the column."""
    count = int(rows.kept.sum())
    if settings.radius is not None or column is None:
        radius = settings.radius or DEFAULT_RADIUS
        if settings.radius is None and needed:
            rows.note(f"no radius column, so {radius:g} m is assumed (--radius sets it)")
        elif column is not None:
            rows.note(f"the radius is {radius:g} m as set, not {rows.table.header[column]}")
        return np.full(count, radius), np.zeros(count, dtype=np.bool_)
    name = rows.table.header[column]
    unit = unit_of(name, LENGTHS)
    radii = numbers(rows, column, LENGTHS, LENGTHS[unit or "m"])
    absent = is_blank(rows.cells[column]) | (radii == 0)
    outcome = f"{DEFAULT_RADIUS:g} m is assumed"
    rows.doubt(~(radii > 0) & ~absent, column, "is not a radius", outcome, settings.strict)
    text = f"radius from {name}, in {unit or 'metres'}"
    if (absent & rows.kept).any():
        text += f"; where it is empty or 0, {outcome} ({rows.where(absent & rows.kept)})"
    rows.note(text)
    given = radii[rows.kept & (radii > 0)]
    if unit is None and len(given) and np.median(given) <= _SMALL_RADIUS:
        rows.warn(f"{name} is small for metres; if it is kilometres, call the column radius_km")
    return np.where(radii > 0, radii, DEFAULT_RADIUS)[rows.kept], ~(radii > 0)[rows.kept]


def _capped(rows: Rows, radii: Floats, round_ones: Mask, cap: float | None) -> Floats:
    if cap is None:
        return radii
    over = round_ones & (radii > cap)
    if not round_ones.any():
        rows.warn(no_effect("max_radius", because="every station has a polygon"), Doubt.GEOMETRY)
    else:
        rows.note(
            f"--max-radius cuts {over.sum():,} of {round_ones.sum():,} radii to {cap:,.10g} m"
        )
    return np.where(over, cap, radii)


def _capacities(rows: Rows, column: int | None, strict: bool) -> Ints | None:
    if column is None:
        return None
    values = numbers(rows, column, {})
    valid = (values >= 0) & (values < _LARGEST_CAPACITY) & (values % 1 == 0)
    wrong = ~valid & ~is_blank(rows.cells[column])
    rows.doubt(wrong, column, "is not a whole number from 0", "it gets the default", strict)
    rows.note(f"capacity from {rows.table.header[column]}, unless --capacity is set")
    if (empty := (values == 0) & rows.kept).any():
        rows.note(f"{counted(int(empty.sum()), 'station')} with capacity 0, and so with no cache")
    return np.where(valid, values, -1)[rows.kept].astype(np.int64)


def _point_out_shared_positions(rows: Rows, sites: Sites) -> None:
    places = np.sort(sites.x + 1j * sites.y)
    distinct = 1 + int((places[1:] != places[:-1]).sum())
    if distinct < len(sites):
        rows.warn(
            f"{len(sites):,} stations share {counted(distinct, 'position')}, and each has its own "
            "cache; --merge-within 1m makes one station of each mast"
        )
