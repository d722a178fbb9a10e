"""The [stations] and [catalogue] tables of a scenario file."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, field_validator

from ..tables.quantities import LENGTHS, SIZES, amount, angle, split_pair
from .section import Section

DEFAULT_RADIUS = 700.0
DEFAULT_BEAM_WIDTH = 120.0
DEFAULT_FILES = 200
MAX_STATIONS = 2_000_000
MAX_FILES = 10_000_000


def _measure(value: object, units: Mapping[str, float], examples: str) -> object:
    if isinstance(value, str) and re.search(r"[1-9],\d{3}(?![\d.,])", value):
        raise ValueError(f"the comma can be read in two ways; write it like {examples}")
    number = amount(value, units) if isinstance(value, str) else value
    if isinstance(number, bool) or (isinstance(number, float) and math.isnan(number)):
        raise ValueError(f"write it like {examples}")
    return number


def _length(value: object) -> object:
    return _measure(value, LENGTHS, "700, 700m or 1.5km")


def _size(value: object) -> object:
    return _measure(value, SIZES, "1, 500MB or 2GiB")


def _joined(value: object) -> str:
    return ", ".join(map(str, value)) if isinstance(value, list | tuple) else str(value)


def _point(value: object) -> object:
    first, second = split_pair(_joined(value))
    point = angle(first, "NS"), angle(second, "EW")
    if not all(map(math.isfinite, point)):
        raise ValueError("give one point as LAT,LON, such as 52.512,13.326")
    return point


def _box(value: object) -> object:
    edges = [amount(part, {}) for part in re.split(r"[,;\s]+", _joined(value).strip("[]() "))]
    if len(edges) != 4 or not all(map(math.isfinite, edges)) or edges[1] >= edges[3]:
        raise ValueError("give WEST,SOUTH,EAST,NORTH, such as 13.2,52.4,13.5,52.6")
    return edges


def _assignments(value: object) -> object:
    """Accept "a=1,b=2", a list of such strings, or a table."""
    if isinstance(value, dict):
        value = [
            f"{key}={one}"
            for key, given in value.items()
            for one in (given if isinstance(given, list) else [given])
        ]
    given = value if isinstance(value, list | tuple) else [value]
    parts = [part.strip() for one in given for part in re.split(r"[,;](?=[^,;=]+=)", str(one))]
    if not all(re.match(r"[^=]+=", part) for part in parts):
        raise ValueError("give NAME=VALUE")
    return parts


Length = Annotated[float, BeforeValidator(_length)]
Size = Annotated[float, BeforeValidator(_size)]
Assignments = Annotated[tuple[str, ...], BeforeValidator(_assignments)]


class StationSettings(Section):
    """Where the stations are and what they cover."""

    file: Path | None = Field(None, description="site list")
    layout: Literal["poisson", "clustered", "grid", "hex", "torus"] | None = Field(
        None, description="generate the stations: poisson, clustered, grid, hex or torus"
    )
    count: int = Field(16, ge=1, le=MAX_STATIONS, description="stations in a generated layout")
    density: float | None = Field(None, gt=0, description="stations per km² in a random layout")
    spacing: Length | None = Field(None, gt=0, description="metres between stations in a lattice")
    layout_seed: int = Field(0, ge=0, description="seed of a random layout")
    radius: Length | None = Field(
        None, gt=0, description="coverage radius in metres (default: from the site list, else 700)"
    )
    max_radius: Length | None = Field(
        None, gt=0, description="cap on the radii in a site list, such as 2km"
    )
    beam_width: float | None = Field(
        None,
        gt=0,
        le=360,
        description="degrees that a station with an azimuth covers "
        "(default: from the site list, else 120)",
    )
    crs: str | None = Field(None, description="system of projected coordinates, such as EPSG:2154")
    columns: Assignments = Field(
        (), description="the site list's columns, such as lat=Breite,lon=Laenge,id=3"
    )
    sheet: str | None = Field(None, description="the site list's sheet or layer")
    encoding: str | None = Field(
        None, description="encoding of input files that are not Unicode (default: guessed)"
    )
    decimal: Literal["point", "comma"] | None = Field(
        None, description="decimal mark of a number such as 1,234 in an input file: point or comma"
    )
    strict: bool = Field(False, description="refuse unusable rows instead of skipping them")
    plain_logs: bool = Field(
        False, description="read a W3C, Squid or JSON log as a plain table, with all its rows"
    )
    where: Assignments = Field(
        (), description="keep the rows with COLUMN=VALUE, or COLUMN!=VALUE; may be repeated"
    )
    bbox: Annotated[tuple[float, float, float, float], BeforeValidator(_box)] | None = Field(
        None, description="keep the stations inside WEST,SOUTH,EAST,NORTH"
    )
    near: Annotated[tuple[float, float], BeforeValidator(_point)] | None = Field(
        None, description="LAT,LON that --within and --nearest measure from (X,Y for plain metres)"
    )
    within: Length | None = Field(
        None, gt=0, description="keep the stations this close to --near, such as 1km"
    )
    nearest: int | None = Field(None, ge=1, description="keep this many stations nearest --near")
    merge_within: Length | None = Field(
        None, ge=0, description="make one station of the rows this close together, such as 10m"
    )
    area: Path | None = Field(None, description="service area to clip coverage to: GeoJSON or WKT")
    users: Path | None = Field(
        None, description="table of user positions, with optional weights (default: uniform)"
    )
    user_columns: Assignments = Field(
        (), description="the columns of --users, such as lat=Y,lon=X,weight=people"
    )

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode(name or "utf-8")
        except (LookupError, UnicodeError):
            raise ValueError("give an encoding such as cp1252, cp1251 or shift_jis") from None
        return name


class CatalogueSettings(Section):
    """The files and their popularity."""

    files: int | None = Field(
        None,
        ge=1,
        le=MAX_FILES,
        description="files in the catalogue (default: 200, or all that --popularity names)",
    )
    zipf: float = Field(1.0, ge=0, description="exponent of the files' Zipf popularity")
    popularity: Path | None = Field(
        None, description="table of file names and counts, or a request log, instead of Zipf"
    )
    popularity_columns: Assignments = Field(
        (), description="the columns of --popularity, such as name=title,count=views,size=bytes"
    )
    size_unit: Size | None = Field(
        None, gt=0, description="the size in --popularity that takes one unit of capacity: 500MB"
    )
    size_variance: float = Field(
        0.0, ge=0, le=1000, description="variance of random log-normal file sizes, whose mean is 1"
    )
