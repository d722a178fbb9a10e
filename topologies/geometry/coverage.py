"""From sites to regions. docs/reference/geometry.md gives the accuracy and the limits."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...game.arrays import Floats, Ints, Mask, offsets_of
from ...game.errors import InputError
from ...game.regions import Regions
from ..sites import Sites, Users, polygon_mask, sector_mask
from .arrangement import Arrangement
from .overlaps import MAX_MEMBERSHIPS, check_limit
from .pieces import Pieces, pair_codes
from .projection import MAX_GEOGRAPHIC_RADIUS
from .torus import UnrolledTorus

_UNMERGED_MEMBERSHIPS = 2**23
_MIN_RADIUS = 1e-3
_MAX_METRES = 1e12
# Further out than this many radii, a coordinate has too few digits left to place a circle.
_MAX_RADII = 1e10


def cover(
    sites: Sites, area: Any | None = None, users: Users | None = None, played: Mask | None = None
) -> Regions:
    """Cut the stations' coverage, within the Shapely geometry `area` if given, into regions.

    A region's share is its part of the covered area or, with `users`, of the covered users' weight.
    `area` and `users` are in the sites' coordinates. With `played`, other stations' regions are
    left out where that saves work.
    """
    arrangement, torus = _arrange(sites, area)
    if torus or (played is not None and played.all()):
        played = None
    pieces, pairs, covered_area = arrangement.regions(played)
    if torus:
        pieces, pairs = torus.rolled(torus.once(pieces)), torus.rolled_pairs(pairs)
        covered_area = float(pieces.amounts.sum())
    if covered_area <= 0:
        raise InputError(
            "the stations cover nothing; check their shapes and radii"
            if area is None
            else "no station covers any of the service area; check that both are in the same "
            "place and coordinates, or use a larger --radius"
        )
    if users is not None:
        del pieces
        pieces = _among_neighbours(_user_pieces(arrangement, torus, users), pairs)
    shares = pieces.amounts / (covered_area if users is None else pieces.amounts.sum())
    offsets = offsets_of(pieces.depths)
    return Regions(len(sites), offsets, pieces.members, shares, pairs, covered_area, played)


def uncovered_users(sites: Sites, users: Users, area: Any | None = None) -> Mask:
    """Mark the users that `cover` leaves out: beyond every station, or outside `area`."""
    uncovered = np.ones(len(users.x), dtype=np.bool_)
    for points, _ in _covering(*_arrange(sites, area), users):
        uncovered[points] = False
    return uncovered


def places_of(
    sites: Sites, users: Users, pairs: Ints, area: Any | None = None
) -> tuple[Ints, list[tuple[int, ...]]]:
    """Return each user's place, and the stations that cover each place, which may be none.

    Users with the same stations share a place, and places are numbered as they first appear.
    `pairs` are those that `cover` found.
    """
    arrangement, torus = _arrange(sites, area)
    spots, spot_of_user = np.unique(users.x + 1j * users.y, return_inverse=True)
    found: list[tuple[int, ...]] = [()] * len(spots)
    distinct = Users(spots.real, spots.imag, np.ones(len(spots)))
    for points, stations in _covering(arrangement, torus, distinct):
        covered, numbers = np.unique(points, return_inverse=True)
        stations = torus.originals(stations) if torus else stations
        pieces = _without_strangers(Pieces.of(numbers, stations, np.ones(len(covered))), pairs)
        members, offsets = pieces.members.tolist(), offsets_of(pieces.depths).tolist()
        for spot, start, end in zip(covered.tolist(), offsets, offsets[1:], strict=False):
            found[spot] = tuple(members[start:end])
    numbered: dict[tuple[int, ...], int] = {}
    places = [numbered.setdefault(found[spot], len(numbered)) for spot in spot_of_user.tolist()]
    return np.array(places), list(numbered)


def estimated_memberships(sites: Sites, area: Any | None = None) -> float:
    """Estimate the sum of the regions' station counts, which decides the memory of `cover`."""
    return _arrange(sites, area)[0].estimated_memberships()


def _arrange(sites: Sites, area: Any | None) -> tuple[Arrangement, UnrolledTorus | None]:
    _check_stations(sites)
    if sites.torus is None:
        return Arrangement(sites, area), None
    torus = UnrolledTorus(sites, *sites.torus)
    return Arrangement(torus.sites, None if area is None else torus.repeated(area)), torus


def _covering(
    arrangement: Arrangement, torus: UnrolledTorus | None, users: Users
) -> Iterator[tuple[Ints, Ints]]:
    x, y = torus.wrapped(users.x, users.y) if torus else (users.x, users.y)
    return arrangement.covering(x, y)


def _user_pieces(arrangement: Arrangement, torus: UnrolledTorus | None, users: Users) -> Pieces:
    weights = _relative(users.weight)
    parts: list[Pieces] = []
    held, merge_at = 0, _UNMERGED_MEMBERSHIPS
    for points, stations in _covering(arrangement, torus, users):
        distinct, numbers = np.unique(points, return_inverse=True)
        parts.append(Pieces.of(numbers, stations, weights[distinct]).merged())
        held += len(parts[-1].members)
        if held > merge_at:
            parts = [Pieces.joined(parts).merged()]
            held = len(parts[0].members)
            check_limit("or more region memberships", held, MAX_MEMBERSHIPS)
            merge_at = 2 * held + _UNMERGED_MEMBERSHIPS
    pieces = Pieces.joined(parts).merged()
    pieces = pieces.where(pieces.amounts > 0)
    if not len(pieces):
        raise InputError(
            f"no station covers a user with a weight above 0, of {len(weights):,} given; check "
            "that --users is in the same place and coordinates, or use a larger --radius"
        )
    return torus.rolled(pieces) if torus else pieces


def _relative(weights: Floats) -> Floats:
    """Return the weights over the largest, so that their sum can't overflow."""
    good = np.isfinite(weights) & (weights >= 0)
    if not good.all():
        user = int(good.argmin())
        raise InputError(f"user {user + 1} has the weight {weights[user]:g}; give 0 or more")
    return weights / (weights.max(initial=0) or 1)


def _among_neighbours(pieces: Pieces, pairs: Ints) -> Pieces:
    parted = _without_strangers(pieces, pairs)
    return pieces if parted is pieces else parted.merged()


def _without_strangers(pieces: Pieces, pairs: Ints) -> Pieces:
    """Give a user on the line where two stations only touch to the earlier of them."""
    shared = pieces.pairs()
    strangers = shared[~np.isin(pair_codes(*shared.T), pair_codes(*pairs.T))]
    if not len(strangers):
        return pieces
    earlier: dict[int, set[int]] = {}
    for first, second in strangers.tolist():
        earlier.setdefault(second, set()).add(first)
    owners, starts = pieces.owners, pieces.starts
    keep = np.ones(len(owners), dtype=np.bool_)
    for entry in np.flatnonzero(np.isin(pieces.members, strangers[:, 1])).tolist():
        before = slice(starts[owners[entry]], entry)
        kept = pieces.members[before][keep[before]].tolist()
        keep[entry] = earlier[int(pieces.members[entry])].isdisjoint(kept)
    return Pieces.of(owners[keep], pieces.members[keep], pieces.amounts)


def _check_stations(sites: Sites) -> None:
    """Refuse the first station whose coverage can't be measured."""
    if not len(sites):
        raise InputError("there are no stations; check the site list and the selection")

    def require(good: Mask, problem: str) -> None:
        if not good.all():
            station = int(good.argmin())
            x, y, radius = sites.x[station], sites.y[station], sites.radius[station]
            raise InputError(
                f"station {sites.ids[station]} at ({x:g}, {y:g}), radius {radius:g} m: {problem}"
            )

    drawn = polygon_mask(sites)
    width, height = (360, 90) if sites.geographic else (_MAX_METRES, _MAX_METRES)
    largest = MAX_GEOGRAPHIC_RADIUS if sites.geographic else _MAX_METRES
    require(
        (np.abs(sites.x) <= width) & (np.abs(sites.y) <= height),
        "the position is out of range; correct it, or check --columns and --crs",
    )
    require(
        drawn | ((sites.radius >= _MIN_RADIUS) & (sites.radius <= largest)),
        f"a radius must be from {_MIN_RADIUS} to {largest:,.0f} m; correct it, or give --radius "
        "or --max-radius",
    )
    require(
        drawn | (np.abs(sites.x) + np.abs(sites.y) <= _MAX_RADII * sites.radius),
        "the radius is too small for a position so far out; correct either, or give --radius",
    )
    if sites.beam_width is not None:
        require(~sector_mask(sites) | (sites.beam_width > 0), "give a beam width above 0°")
