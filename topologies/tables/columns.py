"""Which column holds what: usual names in many languages, and the user's own word."""

import re
import unicodedata
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import lru_cache

from ...game.errors import InputError
from .findings import quoted
from .table import Table, is_numeric

_COORDINATE = re.compile(r"^\W*\d+[.,]\d{3}|\(-?[\d.]+ -?\d|\{\s*['\"]")
_NO_WORDS = re.compile(r"[-+\d\s.,;:|]*")
_ABOUT_ERROR = re.compile("err|accura|uncertain|confiden|precis|vert|elev")
_UNMARKED = str.maketrans({"ł": "l", "ø": "o", "æ": "ae", "ı": "i", "đ": "d"})


@lru_cache(maxsize=4096)
def words(name: str) -> tuple[str, ...]:
    """Cut a column's name into words, without case or accents: `SiteLat (°)` is site, lat."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:100])
    letters = unicodedata.normalize("NFKD", spaced.casefold().translate(_UNMARKED))
    return tuple(
        re.findall(r"[^\W_]+", "".join(c for c in letters if not unicodedata.combining(c)))
    )


def key(name: str) -> str:
    """Return a column's name without case, accents, punctuation or a remark in brackets."""
    return "".join(words(re.sub(r"(?<=.)[(\[].*", "", name[:100])))


def names(text: str) -> tuple[str, ...]:
    """Return the keys of space-separated names, the most telling first."""
    return tuple(key(name) for name in text.split())


_LATITUDE = names(
    "latitude latitudine latitudes latitud lattitude breitengrad breite breedtegraad breddegrad "
    "szerokość szer šířka szélesség leveysaste enlem lintang широта πλάτος 纬度 緯度 北緯 "
    "위도 vĩđộ ละติจูด خطالعرض lati lat"
)
_LONGITUDE = names(
    "longitude longitudine longitudes longitud longtitude längengrad laengengrad länge laenge "
    "lengtegraad lengdegrad længdegrad długość dług dł délka hosszúság pituusaste boylam bujur "
    "долгота довгота μήκος 经度 經度 経度 東経 경도 kinhđộ ลองจิจูด خطالطول "
    "longi long lon lng"
)
_EASTING = names("easting eastings rechtswert ostwert east este ost xcoord coordx utmx posx x e")
_NORTHING = names(
    "northing northings hochwert nordwert north norte nord ycoord coordy utmy posy y n"
)
_LAT_LON = names(
    "coordinates coords coordinate coord coordonnées "
    "coordenadas coordinate koordinaten координаты geopoint geopoint2d geolocation gps "
    "gpscoordinates coordonnéesgps location position point geo loc"
)
TOTALS = names("total totals sum grand_total summe gesamt totale итого")
_GEOMETRY = names("geometry wkt geom thegeom geoshape wktgeom geojson polygon coverage shape")
# The parts of an angle that is spread over several columns, as in the FCC's and ANFR's lists.
_ANGLE_PARTS = (
    names("degrees degree deg dg grad graus grados d"),
    names("minutes minute min mn minuten minutos m"),
    names("seconds second sec sc sekunden segundos s"),
    names("direction dir hemisphere hem ref ns ew"),
)

_WEST_OR_SOUTH = {"w", "west", "oeste", "ouest", "s", "south", "sur", "sul", "sud"}

POSITION_ROLES = ("lat", "lon", "x", "y", "latlon", "lonlat", "geometry")
_OTHER_SPELLINGS = {"latitude": "lat", "longitude": "lon", "lng": "lon", "long": "lon"}


class Columns:
    """Finds columns by role. What the user has named in `option` beats the usual names."""

    def __init__(self, assignments: Sequence[str], roles: Collection[str], option: str) -> None:
        self.option = option
        self.given: dict[str, str] = {}
        for assignment in assignments:
            role, _, name = (part.strip() for part in assignment.partition("="))
            role = role.lower().replace("-", "_")
            role = _OTHER_SPELLINGS.get(role, role)
            if role not in roles:
                raise InputError(
                    f"{option}: {quoted(role)} is not a role. Give ROLE=COLUMN, where ROLE is "
                    f"one of {', '.join(roles)}",
                    about=option,
                )
            self.given[role] = name

    def named_in(self, header: Sequence[str]) -> int:
        """Count the user's names that a row holds."""
        keys = {key(cell) for cell in header}
        return sum(key(n) in keys for n in self.given.values() if key(n) and not n.isdecimal())

    def require(self, table: Table, roles: Collection[str]) -> None:
        """Refuse the user's names for these roles that the table lacks, all in one message."""
        names = (name for role, name in self.given.items() if role in roles and name)
        parts = ([n] if _called(table, n) is not None else n.split("+", 1) for n in names)
        lacking = [n.strip() for each in parts for n in each if _called(table, n.strip()) is None]
        if lacking:
            raise _lacks(table, lacking, self.option)

    def find(
        self,
        table: Table,
        role: str,
        usual: Sequence[str] = (),
        units: Collection[str] = (),
        suits: Callable[[int], bool] = lambda column: True,
        inner: str | None = None,
    ) -> int | None:
        """Return a role's column: a usual name, maybe with a unit, else one holding `inner`."""
        if role in self.given:
            name = self.given[role]
            return column_named(table, name, self.option) if name else None
        if role in table.roles:
            return table.roles[role]
        found = matches(table.header, usual, units) if table.has_header else []
        found += [
            column
            for column, name in enumerate(table.header)
            if inner and inner in key(name) and not _ABOUT_ERROR.search(key(name))
        ]
        return next((column for column in found if suits(column)), None)

    def find_numbers(
        self,
        table: Table,
        role: str,
        usual: Sequence[str],
        units: Collection[str] = (),
        inner: str | None = None,
        also: Callable[[str], bool] = lambda cell: False,
    ) -> int | None:
        """Return a role's column of numbers, or of words that `also` accepts.

        Failing that, return one whose first rows are empty, as its later ones may not be.
        """

        def filled(column: int) -> bool:
            return table.holds_numbers(column) or any(map(also, table.stated(column)))

        for suits in (filled, lambda column: not table.stated(column)):
            if (column := self.find(table, role, usual, units, suits, inner)) is not None:
                return column
        return None


def matches(header: Sequence[str], usual: Sequence[str], units: Collection[str] = ()) -> list[int]:
    """Return the columns that have a usual name, the most telling first."""
    ranked = []
    for column, name in enumerate(header):
        # The second form is for JSON's nested keys, such as tags.name.
        for depth, spelling in enumerate((key(name), key(name.rpartition(".")[2]))):
            stems = [spelling]
            stems += [spelling.removesuffix(link + unit) for unit in units for link in ("in", "")]
            ranked += [(depth, usual.index(stem), column) for stem in stems if stem in usual]
    return list(dict.fromkeys(column for *_, column in sorted(ranked)))


def column_named(table: Table, name: str, option: str) -> int:
    """Return the column that the user names, exactly or loosely, or by its number from 1."""
    if (column := _called(table, name)) is None:
        raise _lacks(table, [name], option)
    return column


def _called(table: Table, name: str) -> int | None:
    for same in (str.strip, str.casefold, key, lambda text: key(text.rpartition(".")[2])):
        spellings = [same(column) for column in table.header]
        if same(name) and same(name) in spellings:
            return spellings.index(same(name))
    number = name.removeprefix("column ")
    return int(number) - 1 if number.isdecimal() and 0 < int(number) <= len(table.header) else None


def _lacks(table: Table, names: Sequence[str], option: str) -> InputError:
    listed = " and no column ".join(map(quoted, names))
    return InputError(
        f"{option}: {table.path} has no column {listed}; {table.describe_columns()}", about=option
    )


def unit_of(name: str, units: Mapping[str, float]) -> str | None:
    """Return the unit that a column's name ends in, as in `radius_km` or `Size (MB)`."""
    last = words(name.lower())[-1:] + words(name)[-1:]
    joined = [unit for unit in ("km", "kb", "mb", "gb", "bytes") if key(name).endswith(unit)]
    return next((unit for unit in (*last, *joined) if unit in units), None)


def degree_pairs(header: Sequence[str]) -> list[tuple[int, int]]:
    """Return (longitude, latitude) columns whose names are otherwise alike, the plainest first."""
    return _pairs(header, _LONGITUDE, _LATITUDE, inside_words=True)


def metre_pairs(header: Sequence[str]) -> list[tuple[int, int]]:
    """Return (x, y) columns whose names are otherwise alike, the plainest first."""
    return _pairs(header, _EASTING, _NORTHING, inside_words=False)


def angle_parts(header: Sequence[str], latitude: bool) -> list[int]:
    """Return the columns of degrees, minutes, seconds and hemisphere, if an angle is so spread."""
    own = [
        (column, stem)
        for column, name in enumerate(header)
        for stem in _stems(name, _LATITUDE if latitude else _LONGITUDE, True).values()
    ]
    degrees, minutes, seconds, side = (
        [c for c, stem in own if stem in part or set(words(header[c])) & set(part)][:1]
        for part in _ANGLE_PARTS
    )
    plain = [column for column, stem in own if not stem][:1]
    if plain or not (degrees and minutes):
        return (plain or degrees) + side if side else []
    return degrees + minutes + seconds + side


def counts_backwards(name: str) -> bool:
    """Say whether a name such as `Lon (W)` gives degrees west or south."""
    sides = set(words(name))
    return bool(sides & _WEST_OR_SOUTH) and not sides & {"e", "n", "east", "north", "min", "sec"}


def point_columns(header: Sequence[str]) -> list[tuple[int, str]]:
    """Return the columns that may hold both coordinates, each with its role."""
    roles = {}
    for column, name in enumerate(header):
        spelt = "".join(words(name))
        if spelt == "xy" or re.search("(lon|long|longitude|lng)lat", spelt):
            roles[column] = "lonlat"
        elif re.search("lat(itude)?(lon|lng)", spelt):
            roles[column] = "latlon"
    endings = ["".join(words(name)[-1:]) for name in header]
    for column in matches(header, _LAT_LON) + matches(endings, _LAT_LON):
        roles.setdefault(column, "latlon")
    return list(roles.items())


def geometry_columns(header: Sequence[str]) -> list[int]:
    """Return the columns that may hold WKT or GeoJSON."""
    return matches(header, _GEOMETRY + _LAT_LON)


def position_score(header: Sequence[str]) -> int:
    """Score a row as the header of a table of positions."""
    if len(header) > 2000 or any(_COORDINATE.search(cell[:100]) for cell in header):
        return 0
    if _NO_WORDS.fullmatch("".join(header)):
        return 0
    if degree_pairs(header) or metre_pairs(header):
        return 2
    named = point_columns(header) or geometry_columns(header)
    return int(bool(named) and not any(map(is_numeric, header)))


def _pairs(
    header: Sequence[str], first: Sequence[str], second: Sequence[str], inside_words: bool
) -> list[tuple[int, int]]:
    across, along = (
        [
            (column, stem, word)
            for column, name in enumerate(header)
            for word, stem in _stems(name, usual, inside_words).items()
        ]
        for usual in (first, second)
    )
    found = [
        (bool(stem), first.index(word), x, y)
        for x, stem, word in across
        for y, other, _ in along
        if stem == other and x != y
    ]
    if not found and inside_words:
        xs, ys = (
            {c for c, _, word in axis if word in words(header[c])} for axis in (across, along)
        )
        return [(min(xs), min(ys))] if len(xs) == len(ys) == 1 and xs != ys else []
    return list(dict.fromkeys((x, y) for *_, x, y in sorted(found)))


def _stems(name: str, usual: Sequence[str], inside_words: bool) -> dict[str, str]:
    """Return what is left of a name without each usual word that it holds."""
    parts = words(re.sub(r"(?<=.)[(\[].*", "", name[:100]))
    joined = "".join(parts)
    if joined in usual:
        return {joined: ""}
    if joined in ("x", "y") and inside_words:
        parts = words(name)  # as in "X (longitude)"
    # Some languages inflect "geographic" to suit the noun, so it is left out of the comparison.
    parts = tuple(part for part in parts if not part.startswith(("geogr", "γεωγρα", "zemepis")))
    stems = {
        word: "".join(parts[:place] + parts[place + 1 :])
        for place, word in enumerate(parts)
        if word in usual
    }
    if not stems and inside_words:
        ends = (word for word in usual if joined.startswith(word) or joined.endswith(word))
        stems = {word: joined.replace(word, "", 1) for word in ends}
    elif not stems and (axis := re.fullmatch(r"([xy])(\d+|l93|utm|wgs84|m|km)", joined)):
        stems = {axis[1]: axis[2]} if axis[1] in usual else {}
    # A remark such as (N) or (E) differs between the two columns of a pair.
    return {word: "" if stem in ("n", "e", "x", "y") else stem for word, stem in stems.items()}
