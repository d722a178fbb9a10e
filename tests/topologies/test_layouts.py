import numpy as np
import pytest
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from cachefleet import load_scenario
from cachefleet.game.errors import InputError
from cachefleet.topologies.geometry.coverage import cover
from cachefleet.topologies.layouts import LAYOUTS, generate


def neighbour_counts(sites):
    return [len(neighbours) for neighbours in cover(sites).neighbours]


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("count", [1, 7, 12, 100])
def test_a_layout_has_the_count_asked_for_and_says_it_is_generated(layout, count):
    sites = generate(layout, count, 700)
    assert len(set(sites.ids)) == len(set(zip(sites.x, sites.y, strict=True))) == count
    assert list(sites.ids) == sorted(sites.ids)
    assert "generated" in sites.notes[0]
    assert cover(sites).station_count == count


@pytest.mark.parametrize("layout", ["poisson", "clustered"])
def test_a_random_layout_follows_its_seed_and_density(layout):
    one, again, other = (generate(layout, 400, 700, density=4, seed=seed) for seed in (1, 1, 2))
    assert np.array_equal(one.x, again.x)
    assert not np.array_equal(one.x, other.x)
    assert one.x.min() >= 0
    assert 9_500 < one.x.max() <= 10_000


@pytest.mark.slow
def test_poisson_has_eight_neighbours_by_default_and_clusters_have_more():
    assert np.mean(neighbour_counts(generate("poisson", 5000, 50))) == pytest.approx(8, abs=0.3)
    assert np.mean(neighbour_counts(generate("clustered", 5000, 50))) > 12


def test_lattices_run_row_by_row():
    sites = generate("grid", 5, 700, spacing=10)
    assert sites.ids == ["s01", "s02", "s03", "s04", "s05"]
    assert (sites.x.tolist(), sites.y.tolist()) == ([0, 10, 20, 0, 10], [0, 0, 0, 10, 10])
    assert generate("torus", 12, 700, spacing=10).torus == (40, 30)


@pytest.mark.parametrize(("layout", "most"), [("grid", 4), ("hex", 6)])
def test_default_lattices_overlap_only_their_nearest(layout, most):
    sites = generate(layout, 49, 700)
    assert neighbour_counts(sites)[24] == max(neighbour_counts(sites)) == most
    assert cover(sites).depths.max() == 2


def test_a_setting_that_does_nothing_is_pointed_out():
    assert "ignores density" in generate("hex", 4, 700, density=3).warnings[0]
    assert not generate("poisson", 4, 700, density=3).warnings


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("ring", 4, 1), "poisson"),
        (("grid", 10**12, 1), "--count"),
        (("hex", 4, 1e300), "--radius"),
    ],
)
def test_impossible_layouts_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        generate(*arguments)


@pytest.mark.parametrize(("name", "count"), [("town", 12), ("city", 62), ("torus", 16)])
def test_bundled_networks_are_connected(name, count):
    regions = load_scenario(name).network.regions
    assert regions.station_count == count
    links = coo_array((np.ones(len(regions.pairs)), regions.pairs.T), shape=(count, count))
    assert connected_components(links)[0] == 1
