import csv
from math import pi

import numpy as np
import pyproj
import pytest
import shapely
from shapely import Polygon, box

from cachefleet.game.errors import InputError
from cachefleet.topologies.geometry import overlay
from cachefleet.topologies.geometry.coverage import cover, uncovered_users
from support.geometry import (
    areas_of,
    assert_alike,
    cut_one_by_one,
    drawn,
    sampled,
    shares_by_group,
    sites_at,
    users_at,
)
from support.literal import real_data

DISC = pi * 700**2
GEOD = pyproj.Geod(ellps="WGS84")


@pytest.mark.parametrize("place", [None, (0, 51), (180, -60), (30, 89.999)])
@pytest.mark.parametrize("first", [0, 17.3, -400])
def test_sectors_that_share_an_edge_are_not_neighbours(place, first):
    radii = np.array([700, 2300, 1234.5])
    sites = sites_at(
        [place or (5e5, 6e6)] * 3,
        radii,
        azimuth=first + np.array([0, 120, 240]),
        beam_width=120,
        geographic=place is not None,
    )
    regions = cover(sites)
    assert len(regions.pairs) == 0
    expected = {(m,): pi * radius**2 / 3 for m, radius in enumerate(radii)}
    assert areas_of(regions) == pytest.approx(expected, rel=6e-5)


def test_sectors_of_one_mast_leave_no_slivers_along_their_arcs():
    sites = sites_at([(0, 0)] * 3, azimuth=[0.25, 30.6, np.nan], beam_width=90)
    expected = {(0, 2): 30.35, (1, 2): 30.35, (0, 1, 2): 59.65, (2,): 239.65}
    assert areas_of(cover(sites)) == pytest.approx(
        {group: DISC * degrees / 360 for group, degrees in expected.items()}, rel=1e-4
    )


@pytest.mark.parametrize("width", [0.3, 1, 180, 359.9, 360, 400])
def test_beams_of_any_width(width):
    area = cover(sites_at([(0, 0)], azimuth=10.5, beam_width=width)).covered_area
    assert area == pytest.approx(DISC * min(width, 360) / 360, rel=1e-4)


def test_azimuth_runs_clockwise_from_true_north_across_a_continent():
    masts = [(-9, 60), (100, 60)]
    east = [GEOD.fwd(*mast, 90, 500)[:2] for mast in masts]
    sites = sites_at(
        masts + east, [700, 700, 20, 20], azimuth=[90, 90, np.nan, np.nan], beam_width=6,
        geographic=True,
    )  # fmt: skip
    assert set(areas_of(cover(sites))) == {(0,), (1,), (0, 2), (1, 3)}


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(18))
def test_mixed_shapes_match_boolean_operations(seed, monkeypatch):
    if seed % 3 == 0:
        monkeypatch.setattr(overlay, "_OUTLINES_IN_A_TILE", 4)
        monkeypatch.setattr(overlay, "_STATIONS_IN_A_BLOCK", 8)
    random = np.random.default_rng(seed)
    points = random.integers(0, 5, (12, 2)) * 100.0
    radii = random.choice([50, 100, 141], 12)
    azimuths = np.where(np.arange(12) < seed % 7, random.integers(0, 8, 12) * 45, np.nan)
    widths = random.choice([45, 90, 270], 12)
    polygons = [None] * 12
    if seed % 4:
        polygons[5] = shapely.Point(points[5]).buffer(100, cap_style="square") - drawn(
            *points[5], 40
        )
    area = Polygon([(-99, 0), (600, -200), (350, 600), (0, 400)]) if seed % 2 else None
    shapes = [
        polygon or drawn(*point, *rest)
        for polygon, point, *rest in zip(polygons, points, radii, azimuths, widths, strict=True)
    ]
    shapes = [shape & (area or shape) for shape in shapes]
    sites = sites_at(points, radii, azimuth=azimuths, beam_width=widths, polygons=polygons)
    regions = cover(sites, area)
    expected = cut_one_by_one([shape if shape.area else Polygon() for shape in shapes])
    assert_alike(areas_of(regions), expected, 5)
    assert all((shapes[m] & shapes[n]).area > 1e-6 for m, n in regions.pairs)


@pytest.mark.parametrize("geographic", [False, True])
def test_polygons_that_share_part_of_an_edge_are_not_neighbours(geographic):
    polygons = [box(10, 60, 10.1, 60.1), box(10.0317, 60.1, 10.2, 60.2), box(10.1, 60.03, 11, 60.1)]
    sites = sites_at([(10, 60)] * 3, np.nan, polygons=polygons, geographic=geographic)
    assert set(areas_of(regions := cover(sites))) == {(0,), (1,), (2,)}
    assert len(regions.pairs) == 0


@pytest.mark.parametrize(
    ("polygon", "area"),
    [
        (Polygon([(0, 0), (2, 2), (2, 0), (0, 2)]), 2),
        (shapely.MultiPolygon([box(0, 0, 2, 2), box(1, 1, 3, 3)]), 7),
        (Polygon([(0, 0), (2, 0), (2, 2), (9, 9), (2, 2), (0, 2)]), 4),
        (shapely.force_3d(box(0, 0, 2, 2), 5), 4),
        (shapely.GeometryCollection([box(0, 0, 2, 2), shapely.Point(7, 7)]), 4),
    ],
    ids=["bow tie", "overlapping parts", "spike", "heights", "collection"],
)
def test_polygons_are_repaired(polygon, area):
    assert cover(sites_at([(0, 0)], polygons=[polygon])).covered_area == pytest.approx(area)
    assert cover(sites_at([(0, 0)]), polygon).covered_area == pytest.approx(area)


@pytest.mark.parametrize(
    "polygon",
    [Polygon(), Polygon([(0, 0), (1, 1), (2, 2)]), box(0, 0, np.inf, 1), shapely.Point(0, 0)],
)
def test_a_polygon_past_repair_is_named(polygon):
    with pytest.raises(InputError, match="station s1: its polygon"):
        cover(sites_at([(0, 0)] * 2, polygons=[None, polygon]))
    with pytest.raises(InputError, match="service area encloses nothing"):
        cover(sites_at([(0, 0)]), polygon)


def test_a_service_area_cuts_off_stations_and_overlaps():
    regions = cover(sites_at([(0, 0), (0, 1000), (5000, 0), (0, -3000)]), box(-1e4, -1e4, 2e3, 0))
    assert areas_of(regions) == pytest.approx({(0,): DISC / 2, (3,): DISC}, rel=6e-5)
    assert (regions.station_count, len(regions.pairs)) == (4, 0)


@pytest.mark.parametrize("geographic", [False, True])
def test_a_service_area_elsewhere_is_refused(geographic):
    with pytest.raises(InputError, match="no station covers any of the service area"):
        cover(sites_at([(0, 0)], 1, geographic=geographic), box(170, -10, 180, 10))


@pytest.mark.parametrize(
    ("place", "area", "part"),
    [
        ((13, 52), box(-180, -90, 180, 90), 1),
        ((180, 10), box(-180, -90, 180, 90), 1),
        ((0, 90), box(-180, 80, 180, 90), 1),
        ((13, 0), box(-180, 0, 180, 90), 0.5),
        ((180, 0), Polygon([(179, 0), (-179, 0), (-179, 1), (179, 1)]), 0.5),
        ((-180, 0), box(179, 0, 180, 1) | box(-180, 0, -179, 1), 0.5),
    ],
)
def test_service_areas_on_the_earth(place, area, part):
    regions = cover(sites_at([place], geographic=True), area)
    assert regions.covered_area == pytest.approx(part * DISC, rel=1e-4)


def test_sectors_areas_and_users_wrap_round_a_torus():
    sites = sites_at(
        [(0, 0), (9, 9)], [2, 0.5], azimuth=[225, np.nan], beam_width=90, torus=(10, 10)
    )
    assert areas_of(cover(sites)) == pytest.approx({(0,): 0.75 * pi, (0, 1): pi / 4}, rel=1e-4)
    assert cover(sites, box(8, 8, 9, 9)).covered_area < cover(sites, box(9, 9, 10, 10)).covered_area
    users = users_at([(9, 9), (-1, 19), (9.9, 9.9), (1, 1)])
    assert shares_by_group(cover(sites, users=users)) == pytest.approx({(0, 1): 2 / 3, (0,): 1 / 3})


@pytest.mark.slow
def test_many_sectors_on_one_mast():
    sites = sites_at([(0, 0)] * 180, azimuth=np.arange(180) * 2 + 0.5, beam_width=100)
    regions = cover(sites)
    assert regions.depths.tolist() == [50] * 180
    assert regions.shares == pytest.approx(1 / 180)
    assert len(regions.pairs) == 180 * 49


def test_too_many_sectors_in_one_place_are_refused():
    with pytest.raises(InputError, match="--merge-within"):
        cover(sites_at(np.zeros((100_000, 2)), azimuth=0, beam_width=60))


def test_users_under_too_many_stations_are_refused():
    with pytest.raises(InputError, match="stations over each user"):
        uncovered_users(sites_at(np.zeros((5000, 2))), users_at([(0, 0)]))


def test_too_many_vast_polygons_are_refused():
    sites = sites_at([(0, 0)] * 3000, polygons=[box(0, 0, 40, 40)] * 3000, geographic=True)
    with pytest.raises(InputError, match="polygon vertices"):
        cover(sites)


@pytest.mark.slow
def test_real_sectors_match_sampled_points():
    with real_data("sussex-sectors.csv").open() as file:
        rows = [[r["Longitude"], r["Latitude"], r["Azimuth"]] for r in csv.DictReader(file)]
    x, y, azimuth = np.array(rows, dtype=float).T
    regions = cover(sites_at(np.c_[x, y], azimuth=azimuth, beam_width=120, geographic=True))
    areas = areas_of(regions)
    random = np.random.default_rng(0)
    for station in range(0, len(x), 100):
        turn, out = random.uniform(-60, 60, 3000), 700 * np.sqrt(random.random(3000))
        start = np.broadcast_arrays(x[station], y[station], azimuth[station] + turn, out)
        point_x, point_y, _ = GEOD.fwd(*start)
        near = np.flatnonzero(np.hypot(x - x[station], y - y[station]) < 0.025)
        ends = np.broadcast_arrays(x[near], y[near], point_x[:, None], point_y[:, None])
        bearing, _, apart = GEOD.inv(*ends)
        covers = (apart < 700) & (np.cos(np.radians(bearing - azimuth[near])) > 0.5)
        expected = {tuple(near[list(g)].tolist()): s for g, s in sampled(covers).items()}
        own = {group: area / (DISC / 3) for group, area in areas.items() if station in group}
        assert_alike(own, expected, 0.035)


@pytest.mark.slow
@pytest.mark.parametrize("geographic", [False, True])
@pytest.mark.parametrize("shaped", [False, True])
def test_shares_follow_the_weight_of_users(geographic, shaped):
    random = np.random.default_rng(3)
    unit = 1e-5 if geographic else 1
    masts, radii = random.uniform(0, 3000, (15, 2)) * unit, random.uniform(100, 900, 15)
    points, weights = random.uniform(0, 3000, (20_000, 2)) * unit, random.integers(0, 9, 20_000)
    if geographic:
        ends = np.broadcast_arrays(*masts.T, *points.T[:, :, None])
        bearing, _, apart = GEOD.inv(*ends)
    else:
        dx, dy = (points[:, None] - masts).transpose(2, 0, 1)
        bearing, apart = np.degrees(np.arctan2(dx, dy)), np.hypot(dx, dy)
    covers, more, area = apart <= radii, {}, None
    if shaped:
        azimuths = random.uniform(0, 360, 15)
        polygon = box(*np.array([0, 0, 900, 2000]) * unit) - drawn(
            *np.array([4, 9, 3]) * 100 * unit
        )
        area = box(0, 0, 2500 * unit, 3000 * unit)
        more = {"azimuth": azimuths, "beam_width": 180, "polygons": [polygon] + [None] * 14}
        covers &= np.cos(np.radians(bearing - azimuths)) > 0
        covers[:, 0] = shapely.contains_xy(polygon, *points.T)
        covers &= points[:, :1] < 2500 * unit
    sites, users = sites_at(masts, radii, geographic=geographic, **more), users_at(points, weights)
    regions, by_area = cover(sites, area, users), cover(sites, area)
    assert shares_by_group(regions) == pytest.approx(sampled(covers, weights))
    assert regions.covered_area == by_area.covered_area
    assert np.array_equal(regions.pairs, by_area.pairs)
    assert np.array_equal(uncovered_users(sites, users, area), ~covers.any(axis=1))


@pytest.mark.parametrize(
    ("sites", "point"),
    [
        (sites_at([(0, 0), (1400, 0)]), (700, 0)),
        (sites_at([(0, 0)] * 3, azimuth=[0, 120, 240], beam_width=120), (0, 0)),
        (sites_at([(0, 0)] * 2, polygons=[box(0, 0, 1, 1), box(1, 0, 2, 1)]), (1, 1)),
    ],
)
def test_a_user_where_stations_only_touch_goes_to_the_first(sites, point):
    assert shares_by_group(cover(sites, users=users_at([point]))) == {(0,): 1}


@pytest.mark.parametrize(
    ("users", "message"),
    [
        (users_at([(100, 0), (-167, -52), (np.nan, 0)]), "no station covers a user"),
        (users_at([(13, 52)], 0), "no station covers a user"),
        (users_at([]), "no station covers a user"),
        (users_at([(13, 52)] * 2, [1, -1]), "user 2 has the weight -1"),
    ],
)
def test_users_without_demand_are_refused(users, message):
    with pytest.raises(InputError, match=message):
        cover(sites_at([(13, 52)], geographic=True), users=users)
