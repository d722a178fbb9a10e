"""Site lists for the geometry tests, and slow measurements that share no code with the product."""

from collections import Counter
from itertools import combinations, repeat

import numpy as np
import pytest
import shapely

from cachefleet.topologies.sites import Sites, Users
from support.literal import shares_of


def sites_at(points, radius=700.0, **more):
    x, y = np.array(points, dtype=float).reshape(-1, 2).T
    for name in {"azimuth", "beam_width"} & set(more):
        more[name] = np.full(len(x), more[name], dtype=float)
    ids = [f"s{number}" for number in range(len(x))]
    return Sites(ids, x, y, np.full(len(x), radius, dtype=float), **more)


def users_at(points, weight=1.0):
    x, y = np.array(points, dtype=float).reshape(-1, 2).T
    return Users(x, y, np.full(len(x), weight, dtype=float))


def areas_of(regions):
    """Return {sorted stations: m²}, after checking what `Regions` promises."""
    pairs = [tuple(pair) for pair in regions.pairs.tolist()]
    assert pairs == sorted(set(pairs))
    assert all(first < second for first, second in pairs)
    assert regions.members.dtype == np.int32
    assert (regions.shares > 0).all()
    assert regions.shares.sum() == pytest.approx(1)
    groups = [tuple(m.tolist()) for m in np.split(regions.members, regions.offsets[1:-1])]
    assert all(group and list(group) == sorted(set(group)) for group in groups)
    assert len(set(groups)) == len(groups)
    assert {pair for group in groups for pair in combinations(group, 2)} <= set(pairs)
    shares = shares_of(regions)
    return {group: shares[frozenset(group)] * regions.covered_area for group in groups}


def assert_alike(found, expected, tolerance):
    for group in found.keys() | expected.keys():
        assert abs(found.get(group, 0) - expected.get(group, 0)) <= tolerance, group


def cut_one_by_one(shapes, grid=1e-7):
    """Return {sorted stations: area}, by Boolean operations on polygons."""
    pieces = {}
    for station, shape in enumerate(shapes):
        rest = shape
        for group, piece in list(pieces.items()):
            if piece.intersects(shape):
                rest = _solid(rest.difference(piece, grid_size=grid))
                pieces[(*group, station)] = _solid(piece.intersection(shape, grid_size=grid))
                pieces[group] = _solid(piece.difference(shape, grid_size=grid))
        pieces[(station,)] = rest
        pieces = {group: piece for group, piece in pieces.items() if piece.area > 0}
    return {group: piece.area for group, piece in pieces.items()}


def _solid(shape):
    return shapely.MultiPolygon([part for part in shapely.get_parts(shape) if part.area > 0])


def drawn(x, y, radius, azimuth=np.nan, width=360):
    if np.isnan(azimuth) or width >= 360:
        return shapely.Point(x, y).buffer(radius, quad_segs=128)
    angles = np.radians(np.linspace(azimuth - width / 2, azimuth + width / 2, 300))
    rim = np.column_stack((x + radius * np.sin(angles), y + radius * np.cos(angles)))
    return shapely.Polygon([(x, y), *rim])


def sampled(covers, weights=None):
    """Return {sorted stations: share of the covered points}, from a matrix [point, station]."""
    totals = Counter()
    for row, weight in zip(covers, repeat(1) if weights is None else weights, strict=False):
        totals[tuple(row.nonzero()[0].tolist())] += weight
    del totals[()]
    whole = totals.total()
    return {group: total / whole for group, total in totals.items() if total}


def shares_by_group(regions):
    return {group: area / regions.covered_area for group, area in areas_of(regions).items()}


def lens(apart, one, other):
    """The area common to two crossing discs."""
    halves = [
        (r, np.arccos((apart**2 + r**2 - s**2) / (2 * apart * r)))
        for r, s in ((one, other), (other, one))
    ]
    return sum(r**2 * (angle - np.sin(2 * angle) / 2) for r, angle in halves)
