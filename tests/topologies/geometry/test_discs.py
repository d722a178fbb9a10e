import subprocess
import sys
from itertools import combinations, product
from math import pi, sqrt

import numpy as np
import pytest

from cachefleet.game.errors import InputError
from cachefleet.topologies.geometry import discs, overlaps
from cachefleet.topologies.geometry.coverage import cover
from cachefleet.topologies.layouts import generate
from support.geometry import (
    areas_of,
    assert_alike,
    cut_one_by_one,
    drawn,
    lens,
    sampled,
    shares_by_group,
    sites_at,
)
from support.literal import REFERENCE, read_points


@pytest.mark.parametrize(
    ("name", "area", "pairs"),
    [
        ("small-8", 4_498_345.7, 28),
        ("small-12", 7_275_006.2, 37),
        ("sparse-30", 25_413_497.4, 76),
        ("dense-62", 8_234_983.9, 1_597),
    ],
)
def test_reference_lists(name, area, pairs):
    regions = cover(sites_at(read_points(REFERENCE / f"{name}.csv")))
    assert sum(areas_of(regions).values()) == pytest.approx(area, abs=0.06)
    assert len(regions.pairs) == pairs


@pytest.mark.parametrize(
    ("apart", "one", "other"), [(700, 700, 700), (1399, 700, 700), (500, 700, 201), (1e4, 1e4, 30)]
)
@pytest.mark.parametrize("direction", [(1, 0), (-1, 0), (0, 1), (-0.6, -0.8)])
def test_two_discs_share_a_lens(apart, one, other, direction):
    areas = areas_of(cover(sites_at([(0, 0), np.multiply(direction, apart)], [one, other])))
    both = lens(apart, one, other)
    expected = {(0,): pi * one**2 - both, (1,): pi * other**2 - both, (0, 1): both}
    assert areas == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(
    ("points", "radii", "expected"),
    [
        ([(5, 5)], 2, {(0,): 4}),
        ([(0, 0), (9, 0)], 1, {(0,): 1, (1,): 1}),
        ([(0, 0), (0.3, 0)], [0.1, 0.2], {(0,): 0.01, (1,): 0.04}),
        ([(1, 1)] * 3, 1, {(0, 1, 2): 1}),
        ([(1, 1)] * 4, [2, 1, 2, 3], {(0, 1, 2, 3): 1, (0, 2, 3): 3, (3,): 5}),
        ([(0, 0), (1, 0), (-1, 0)], [2, 1, 1], {(0,): 2, (0, 1): 1, (0, 2): 1}),
        ([(0, 0), (1e-14, 0), (0, 1e-14)], 700, {(0, 1, 2): 700**2}),
    ],
    ids=["one", "apart", "tangent", "coincident", "concentric", "tangent inside", "all but equal"],
)
def test_circles_that_do_not_cross(points, radii, expected):
    regions = cover(sites_at(points, radii))
    assert areas_of(regions) == pytest.approx({group: pi * r2 for group, r2 in expected.items()})
    assert len(regions.pairs) == len({p for group in expected for p in combinations(group, 2)})


@pytest.mark.parametrize("count", [3, 4, 6, 17])
def test_circles_through_one_point_make_no_region_there(count):
    angles = 2 * pi * np.arange(count) / count
    areas = areas_of(cover(sites_at(700 * np.column_stack((np.cos(angles), np.sin(angles))))))
    # The regions are the runs of circles that follow each other, up to half-way round.
    assert len(areas) == count * ((count + 1) // 2)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(24))
def test_regions_match_shapely(seed):
    random = np.random.default_rng(seed)
    if seed % 2:
        points, radii = random.uniform(0, 4, (8, 2)), random.uniform(0.2, 2.5, 8)
    else:
        points, radii = random.integers(0, 3, (8, 2)), random.choice([0.5, 1, sqrt(2), 2], 8)
    expected = cut_one_by_one([drawn(*p, r) for p, r in zip(points, radii, strict=True)])
    assert_alike(areas_of(cover(sites_at(points, radii))), expected, 6e-4)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(30))
def test_degenerate_lattices_keep_their_regions_when_turned_and_moved(seed):
    random = np.random.default_rng(seed)
    points = random.integers(0, 7, (60, 2)) * 100.0
    radii = 100 * np.sqrt(random.choice([0.25, 0.5, 1, 1.25, 2, 4, 5, 6.25], 60))
    regions = cover(sites_at(points, radii))
    areas = areas_of(regions)
    for station, radius in enumerate(radii):
        own = sum(area for group, area in areas.items() if station in group)
        assert own == pytest.approx(pi * radius**2, rel=1e-10)
    touching = [
        [m, n]
        for m, n in combinations(range(60), 2)
        if np.hypot(*(points[m] - points[n])) < radii[m] + radii[n] - 1e-6
    ]
    assert regions.pairs.tolist() == touching
    assert min(areas.values()) > 1e-5

    turned = (points @ [1, 1j]) * np.exp(1j * random.uniform(0, 7)) + (4e6 + 6e7j) * (seed % 2)
    moved = cover(sites_at(np.column_stack((turned.real, turned.imag)), radii))
    assert moved.pairs.tolist() == touching
    assert_alike(areas_of(moved), areas, 1e-4)


def test_far_apart_groups_keep_their_accuracy():
    points = np.array(read_points(REFERENCE / "small-12.csv"))
    areas = areas_of(cover(sites_at([*points, *(points + 1e9)])))
    for shift in (0, 12):
        own = {tuple(m - shift for m in g): a for g, a in areas.items() if 0 <= g[0] - shift < 12}
        assert_alike(own, areas_of(cover(sites_at(points))), 0.01)


@pytest.mark.slow
def test_radii_of_every_size_match_sampled_points():
    random = np.random.default_rng(1)
    centres, radii = random.uniform(0, 1000, (150, 2)), 2 ** random.uniform(-1, 8, 150)
    regions = cover(sites_at(centres, radii))
    apart = np.linalg.norm(centres[:, None] - centres, axis=2)
    assert np.array_equal(regions.pairs, np.argwhere(np.triu(apart < radii[:, None] + radii, 1)))
    points = random.uniform(-256, 1256, (60_000, 1, 2))
    expected = sampled(np.linalg.norm(points - centres, axis=2) < radii)
    assert_alike(shares_by_group(regions), expected, 0.004)


@pytest.mark.slow
def test_batch_sizes_do_not_change_the_result(monkeypatch):
    sites = generate("clustered", 300, 700)
    whole = areas_of(cover(sites))
    monkeypatch.setattr(discs, "_LINKS_AT_ONCE", 20)
    monkeypatch.setattr(overlaps, "_CANDIDATES_AT_ONCE", 20)
    assert areas_of(cover(sites)) == pytest.approx(whole, abs=1e-6)


@pytest.mark.parametrize("radius", [700, 0.1, 123.456, 1e5 / 3])
def test_the_torus_has_four_neighbours_for_a_station(radius):
    regions = cover(generate("torus", 16, radius))
    assert regions.neighbours[0] == (1, 3, 4, 12)
    assert {len(neighbours) for neighbours in regions.neighbours} == {4}
    shared = (pi / 2 - 1) * radius**2
    assert sorted(areas_of(regions).values()) == pytest.approx(
        sorted([shared] * 32 + [pi * radius**2 - 4 * shared] * 16)
    )


@pytest.mark.parametrize("largest", [1.5, 4, 7])
def test_a_torus_matches_sampled_points_even_if_discs_meet_themselves(largest):
    random = np.random.default_rng(2)
    centres, radii = random.uniform(-9, 9, (7, 2)), np.geomspace(0.5, largest, 7)
    size = np.array([10.0, 6.0])
    points = np.array(list(product(np.arange(0, 10, 0.04), np.arange(0, 6, 0.04))))[:, None]
    covers = np.linalg.norm((points - centres + size / 2) % size - size / 2, axis=2) < radii
    regions = cover(sites_at(centres, radii, torus=(10, 6)))
    assert_alike(shares_by_group(regions), sampled(covers), 0.002)
    assert regions.covered_area == pytest.approx(60 * covers.any(axis=1).mean(), rel=0.005)


@pytest.mark.slow
def test_planar_discs_need_only_numpy():
    script = (
        "import sys; from cachefleet.topologies import layouts\n"
        "from cachefleet.topologies.geometry import coverage, drawing\n"
        "sites = layouts.generate('torus', 16, 700)\n"
        "coverage.cover(sites), drawing.map_view(sites), drawing.map_outlines(sites)\n"
        "assert not {'shapely', 'scipy', 'pyproj'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_station_may_have_the_most_neighbours_allowed():
    small = [(10 * column, 10 * row) for column in range(50) for row in range(40)]
    regions = cover(sites_at([(0, 0), *small], [1000] + [1] * 2000))
    assert len(regions.neighbours[0]) == len(regions) - 1 == 2000
    with pytest.raises(InputError, match=r"station s0 overlaps more than the limit of 2,000"):
        cover(sites_at([(0, 0), (-9, 0), *small], [1000] + [1] * 2001))


@pytest.mark.slow
def test_a_thousand_cells_on_each_of_two_masts():
    regions = cover(sites_at([(0, 0), (700, 0)] * 1000))
    assert sorted(regions.depths) == [1000, 1000, 2000]
    both = regions.shares[regions.depths.argmax()] * regions.covered_area
    assert both == pytest.approx(lens(700, 700, 700))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("count", "side", "problem"),
    [(200_000, 0, "neighbours"), (200_000, 300, "neighbours"), (1_500, 100, "memberships")],
)
def test_too_much_overlap_is_refused_with_the_options_that_help(count, side, problem):
    with pytest.raises(InputError, match=problem) as refusal:
        cover(sites_at(np.random.default_rng(0).uniform(0, side, (count, 2))))
    for option in ("--radius", "--near", "--within", "--nearest", "--bbox", "--merge-within"):
        assert option in str(refusal.value)


def test_too_many_pairs_are_refused(monkeypatch):
    monkeypatch.setattr(overlaps, "MAX_PAIRS", 31)
    with pytest.raises(InputError, match="overlapping pairs, and the limit is 31"):
        cover(generate("grid", 25, 700))


@pytest.mark.parametrize(
    ("sites", "message"),
    [
        (sites_at([]), "no stations"),
        (sites_at([(0, 0), (np.nan, 0)]), "s1 .* position"),
        (sites_at([(0, 0), (0, 91)], geographic=True), "s1 .* position"),
        (sites_at([(0, 0), (0, 1)], [1, 0]), "s1 .* radius must"),
        (sites_at([(0, 0)], 1e300), "s0 .* radius must"),
        (sites_at([(0, 0)], 6e5, geographic=True), "500,000 m"),
        (sites_at([(1e11, 0)], 1), "too small"),
        (sites_at([(0, 0)], azimuth=0, beam_width=0), "beam width"),
        (sites_at([(0, 0)], torus=(10, 10)), "--spacing"),
    ],
)
def test_stations_that_cannot_be_measured_are_refused(sites, message):
    with pytest.raises(InputError, match=message):
        cover(sites)
