"""Fractional placements and exchanges, against literal formulas."""

import math
import zlib
from dataclasses import replace
from itertools import combinations, product

import numpy as np
import pytest
from scipy.optimize import linprog

from cachefleet import load_scenario
from cachefleet.agents.rules._exchange import Exchange
from cachefleet.agents.rules._fractions import FractionValuer, encode, encode_coarsely, entries_of
from cachefleet.agents.rules._shortlist import Shortlist
from cachefleet.agents.rules._trading import Trading
from cachefleet.agents.rules.dsa import bounded_fractions
from cachefleet.agents.view import View
from cachefleet.broker.messages import Placement
from cachefleet.game.reference.baselines import settle
from support import literal
from support.games import literal_hit, random_game, reference_game


def view_of_fractions(game, station, fractions):
    view = View(game.responder(station))
    for slot, neighbour in enumerate(view.neighbourhood.neighbours):
        files = np.flatnonzero(fractions[neighbour])
        view.learn(
            slot,
            Placement(
                boot=2,
                version=2,
                files=(),
                sent=0,
                started=0,
                note=encode(files, fractions[neighbour, files]),
            ),
        )
    return view


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("floor", [0, 0.01])
def test_values_follow_the_product_formula(seed, floor):
    game, random = random_game(seed, stations=5, files=40), np.random.default_rng(seed)
    fractions = random.choice([0] * 30 + [0.02, 0.5, 0.9, 1], (5, 40))
    expected = game.catalogue.weights * sum(
        share * math.prod((1 - floor) * (1 - fractions[other]) for other in group - {0})
        for group, share in literal.shares_of(game.regions).items()
        if 0 in group
    )
    view = view_of_fractions(game, 0, fractions)
    files, values = FractionValuer(view.neighbourhood).value_files(view, 0, floor)
    assert values == pytest.approx(expected[files], rel=1e-3, abs=1e-12)
    capacity = game.capacities[0]
    assert np.sort(values)[-capacity:] == pytest.approx(np.sort(expected)[-capacity:], rel=1e-3)


def test_a_sample_of_the_regions_gives_nearly_the_same_values():
    game = reference_game("dense-62")
    fractions = np.random.default_rng(0).random((62, 100)) ** 30
    view = view_of_fractions(game, 0, fractions)
    assert len(view.neighbourhood.shares) > 512
    exact, sampled = (
        FractionValuer(view.neighbourhood, n).value_files(view, 0)[1] for n in (None, 256)
    )
    assert 0 < np.abs(sampled / exact - 1).mean() < 0.01


def test_values_do_not_depend_on_how_the_product_is_cut(monkeypatch):
    fractions = np.random.default_rng(0).random((62, 100)) ** 30
    view = view_of_fractions(reference_game("dense-62"), 0, fractions)
    values = []
    for size in (1, 10**9):
        monkeypatch.setattr("cachefleet.agents.rules._fractions._ONE_THREAD", size)
        values.append(FractionValuer(view.neighbourhood).value_files(view, 0)[1].tolist())
    assert values[0] == values[1]


def test_a_coarse_note_is_short_and_nearly_right():
    random = np.random.default_rng(0)
    files = np.append(random.permutation(2000)[:999], 2**32 - 1)
    fractions = np.append(random.random(998) ** 4, [1, 1])
    note = encode_coarsely(files, fractions)
    assert len(note) < 1000
    # Release 0.1.0 reads only these two kinds.
    assert note[0] not in (1, 2)
    told = dict(zip(*entries_of(note, ()), strict=True))
    assert set(told) <= set(files)
    read = [1 - math.exp(-told.get(file, 0) / 2048) for file in files]
    assert read == pytest.approx(fractions, abs=0.053)
    assert read[-2:] == pytest.approx([1, 1])


@pytest.mark.parametrize("plain", [b"\0" * 4, b"\0\0\0\0\x10", b"\0" * 5_000_000], ids=len)
def test_an_unsound_coarse_note_counts_as_whole_files(plain):
    for note in (b"\x03" + zlib.compress(plain, wbits=-15), b"\x03", b"\x03\xff\xff"):
        files, levels = entries_of(note, (4, 7))
        assert (files.tolist(), levels.tolist()) == ([4, 7], [65535, 65535])


@pytest.mark.parametrize("variance", [0, 1])
def test_a_shortlist_values_its_kept_files_always_and_the_others_in_turn(variance):
    game = load_scenario("town", count=5, density=6, files=60, size_variance=variance).game
    fractions = np.random.default_rng(0).choice([0, 0, 0.3, 1], (5, 60))
    expected = game.catalogue.weights * sum(
        share * math.prod(1 - fractions[other] for other in group - {0})
        for group, share in literal.shares_of(game.regions).items()
        if 0 in group
    )
    view = view_of_fractions(game, 0, fractions)
    shortlist = Shortlist(view.responder, FractionValuer(view.neighbourhood))
    everything = shortlist.value_files(view, 30, 0)[0]
    shortlist.kept, valued = everything[:-12], set()
    for _ in range(4):
        files, values = shortlist.value_files(view, 30, 0)
        assert values == pytest.approx(expected[files], rel=1e-3, abs=1e-12)
        assert set(shortlist.kept) < set(files) < set(everything)
        valued.update(files)
    assert valued == set(everything)


@pytest.mark.parametrize("tau", [1e-6, 5e-3, 0.02, 0.05])
@pytest.mark.parametrize("sized", [False, True])
def test_dsa_fractions_solve_the_linear_programme(tau, sized):
    sizes = np.random.default_rng(0).uniform(0.3, 1.5, 60) if sized else np.ones(60)
    values = sizes / np.arange(1, 61)
    best = linprog(-values, A_eq=[sizes], b_eq=[3], bounds=(tau, 1 - tau))
    assert bounded_fractions(sizes, 3, sizes.sum(), tau) == pytest.approx(best.x, abs=1e-7)


def best_swap(game, placements):
    hit, best = literal_hit(game, placements), 0
    for first, second in combinations(range(len(game)), 2):
        ours, theirs = set(placements[first]), set(placements[second])
        for pair in product(ours - theirs, theirs - ours):
            swapped = list(placements)
            swapped[first], swapped[second] = ours ^ set(pair), theirs ^ set(pair)
            best = max(best, literal_hit(game, swapped) - hit)
    return best


@pytest.mark.slow
@pytest.mark.parametrize("cautious", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_exchanges_only_gain_and_leave_no_swap_undone(seed, cautious):
    game = load_scenario("town", count=7, density=6, layout_seed=seed, files=30).game
    start = settle(game, game.popular())
    assert best_swap(game, start) > 1e-5
    views = [View(game.responder(station, None)) for station in range(len(game))]
    exchanges = [Exchange(view, cautious) for view in views]

    def announce(station, files, note):
        own = views[station].own
        if (files, note) != (own.files, own.note):
            own = views[station].own = replace(own, version=own.version + 1, files=files, note=note)
            for other in game.regions.neighbours[station]:
                views[other].learn(views[other].neighbourhood.slot(station), own)
            for other in game.regions.neighbours[station]:
                if answer := exchanges[other].react():
                    announce(other, *answer)

    for station, view in enumerate(views):
        view.own = Placement(boot=2, version=2, files=(), sent=0, started=0, sender=station)
    for station, files in enumerate(start):
        announce(station, files, b"")
    hits = [literal_hit(game, start)]
    for station in list(range(len(game))) * 80:
        announce(station, *exchanges[station].step())
        hits.append(game.hit_probability([view.own.files for view in views]))
    assert np.diff(hits).min() > -1e-12
    assert best_swap(game, [view.own.files for view in views]) < 1e-7


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_every_deal_is_completed_and_gains(seed):
    game = load_scenario("town", count=6, density=30, layout_seed=seed, files=80, capacity=8).game
    assert all(len(neighbours) == 5 for neighbours in game.regions.neighbours)
    start = settle(game, game.popular())
    views = [View(game.responder(station, None)) for station in range(len(game))]
    tradings = [Trading(view) for view in views]

    def announce(station, files, note, version):
        own = Placement(boot=2, version=version, files=files, sent=0, started=0, note=note)
        views[station].own = own
        for other in game.regions.neighbours[station]:
            views[other].learn(views[other].neighbourhood.slot(station), own)

    for station, files in enumerate(start):
        announce(station, files, b"", 2)
    hits = [literal_hit(game, start)]
    for turn in range(36):
        for station, trading in enumerate(tradings):
            announce(station, *trading.step(dealing=turn % 3 == 2), 3 + turn)
        if turn % 3 == 0:
            hits.append(literal_hit(game, [view.own.files for view in views]))
    end = [view.own.files for view in views]
    assert all(len(set(files)) == 8 for files in end)
    assert np.diff(hits).min() > -1e-12
    assert best_swap(game, end) < best_swap(game, start) / 4
