import math
from itertools import combinations

import numpy as np
import pytest

from cachefleet.game import hard_knapsack, knapsack
from cachefleet.game.catalogue import Catalogue
from cachefleet.game.knapsack import best_packing
from cachefleet.game.response import most_popular
from cachefleet.game.sizes import DensityOrder

SIZES = {
    "log-normal": lambda rng, count: rng.lognormal(-0.5, 1, count),
    "tenths": lambda rng, count: rng.integers(1, 20, count) / 10,
    "whole": lambda rng, count: rng.integers(1, 4, count).astype(float),
    "equal": lambda rng, count: np.full(count, 0.7),
    "wild": lambda rng, count: rng.lognormal(0, 8, count),
}


def zipf_with(sizes, exponent=1.0):
    return Catalogue(Catalogue.zipf(len(sizes), exponent).weights, np.asarray(sizes, dtype=float))


def table_optimum(values, sizes, capacity):
    """The textbook dynamic programme over whole sizes."""
    best = np.zeros(capacity + 1)
    for value, size in zip(values, sizes.astype(int), strict=True):
        if size <= capacity:
            best[size:] = np.maximum(best[size:], best[:-size] + value)
    return best[-1]


@pytest.mark.slow
@pytest.mark.parametrize("quick_steps", [0, knapsack.WORK_LIMIT])
@pytest.mark.parametrize("kind", SIZES)
def test_agrees_with_brute_force(kind, quick_steps, monkeypatch):
    monkeypatch.setattr(knapsack, "WORK_LIMIT", quick_steps)
    rng = np.random.default_rng(1)
    for _ in range(150):
        count, capacity = int(rng.integers(1, 10)), int(rng.integers(1, 6))
        catalogue = zipf_with(SIZES[kind](rng, count), rng.choice([0, 0.6, 1.5]))
        values = catalogue.weights * 0.3 * rng.choice([0, 1, 1, rng.random()], count)
        best = max(
            values[list(files)].sum()
            for length in range(count + 1)
            for files in combinations(range(count), length)
            if math.fsum(catalogue.sizes[list(files)]) <= capacity
        )
        files, shortfall = best_packing(catalogue, capacity, 0.3, values.item)
        assert shortfall == 0
        assert math.fsum(catalogue.sizes[list(files)]) <= capacity
        assert values[list(files)].sum() == pytest.approx(best, rel=1e-12)


@pytest.mark.parametrize("capacity", [40, 500, 5000])
def test_agrees_with_a_table_on_thousands_of_files(capacity):
    rng = np.random.default_rng(capacity)
    for _ in range(5):
        catalogue = zipf_with(np.ceil(rng.lognormal(3.5, 1, 3000)), 0.8)
        values = catalogue.weights * np.where(np.arange(3000) < 200, rng.random(3000), 1)
        files = list(best_packing(catalogue, capacity, 1.0, values.item).files)
        assert catalogue.sizes[files].sum() <= capacity
        assert values[files].sum() == pytest.approx(
            table_optimum(values, catalogue.sizes, capacity), rel=1e-12
        )


@pytest.mark.parametrize(
    ("sizes", "capacity", "count"),
    [
        ([0.1] * 40, 3, 30),
        ([0.28] * 30, 7, 25),
        ([1, 1, 1 + 1e-14], 3, 2),
        ([4, 5], 3, 0),
        ([3, 1e-30], 3, 2),
    ],
)
def test_only_rounding_is_forgiven_in_what_fits(sizes, capacity, count):
    catalogue = zipf_with(sizes)
    assert len(best_packing(catalogue, capacity, 1.0, catalogue.weights.item).files) == count


def test_of_equal_files_it_takes_the_more_popular():
    assert best_packing(zipf_with([1.0] * 9), 3, 1.0, lambda file: 0.001).files == (0, 1, 2)


@pytest.mark.slow
@pytest.mark.parametrize("spread", [0.1, 1, 2])
def test_few_of_a_million_files_are_valued(spread):
    catalogue = zipf_with(np.random.default_rng(0).lognormal(-(spread**2) / 2, spread, 10**6))
    asked = []
    files, shortfall = best_packing(
        catalogue, 20, 1.0, lambda file: asked.append(file) or catalogue.weights.item(file)
    )
    assert shortfall == 0
    assert len(asked) < len(files) + 300


HARD = {
    "strongly correlated": lambda rng, sizes: sizes + 100,
    "inversely correlated": lambda rng, sizes: (sizes - 100).clip(1),
    "almost correlated": lambda rng, sizes: sizes + 100 + rng.integers(-2, 3, len(sizes)),
    "subset sum": lambda rng, sizes: sizes,
}


@pytest.mark.slow
@pytest.mark.parametrize("bulk_steps", [0, 3000, 30_000, hard_knapsack.WORK_LIMIT])
@pytest.mark.parametrize("kind", HARD)
def test_hard_cases_are_solved_or_the_shortfall_covers_the_loss(kind, bulk_steps, monkeypatch):
    monkeypatch.setattr(knapsack, "WORK_LIMIT", 100)
    monkeypatch.setattr(hard_knapsack, "WORK_LIMIT", bulk_steps)
    rng, shortfalls = np.random.default_rng(0), []
    for _ in range(12):
        sizes = 2.0 * rng.integers(1, 500, 120)
        counts, capacity = HARD[kind](rng, sizes), int(rng.integers(1000, 20_000))
        catalogue = Catalogue(counts / counts.sum(), sizes)
        files, shortfall = best_packing(catalogue, capacity, 1.0, catalogue.weights.item)
        loss = (
            table_optimum(catalogue.weights, sizes, capacity) - catalogue.weights[list(files)].sum()
        )
        assert sizes[list(files)].sum() <= capacity
        assert -1e-13 < loss < shortfall + 1e-13
        assert shortfall < catalogue.weights.max()
        shortfalls.append(shortfall)
    if bulk_steps == 0:
        assert any(shortfalls)
    elif bulk_steps > 10**6:
        assert not any(shortfalls)


def test_the_density_order_finds_the_next_small_file_across_blocks():
    rng = np.random.default_rng(0)
    by_density = DensityOrder(zipf_with(rng.lognormal(0, 1, 5000)))
    for start, size in zip(rng.integers(0, 5001, 200), rng.lognormal(-2, 1, 200), strict=True):
        expected = next((i for i in range(start, 5000) if by_density.sizes[i] <= size), 5000)
        assert by_density.first_within(int(start), size) == expected


def test_the_density_order_takes_the_nearest_of_several_later_blocks():
    sizes = np.ones(5000)
    sizes[[2500, 4500]] = 0.5
    by_density = DensityOrder(Catalogue(Catalogue.zipf(5000, 1).weights * sizes, sizes))
    assert by_density.first_within(0, 0.5) == 2500


def test_most_popular_fills_a_cache_with_the_most_requests():
    catalogue = zipf_with(np.random.default_rng(2).integers(1, 30, 200))
    held = list(most_popular(catalogue, 50))
    best = table_optimum(catalogue.weights, catalogue.sizes, 50)
    assert catalogue.weights[held].sum() == pytest.approx(best)
