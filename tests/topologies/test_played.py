"""A process that plays some stations gets the neighbourhoods and decisions of the whole network."""

import asyncio
import math
from functools import partial
from random import Random

import numpy as np
import pytest

from cachefleet.broker.local import private_broker
from cachefleet.cli.main import main
from cachefleet.runtime.fleet import run_agents
from cachefleet.runtime.loading import load_part, load_scenario
from cachefleet.topologies.geometry import discs
from cachefleet.topologies.sites import split
from support.inputs import save
from support.mqtt import Fleet, verdict
from support.ports import free_port

COUNT = 24


def table(header, row, count=COUNT):
    random = Random(header)
    rows = (",".join(map(str, row(random))) for _ in range(count))
    return "\n".join((header, *rows))


def spot(random):
    return random.randrange(5000), random.randrange(4000)


def square(random):
    x, y = spot(random)
    return [f'"POLYGON (({x} {y}, {x + 900} {y}, {x + 900} {y + 900}, {x} {y + 900}, {x} {y}))"']


DISCS = table("x,y,radius", lambda r: (*spot(r), r.choice((90, 400, 700, 1500))))
# Equal, nested and touching discs, with many circles through one point.
LATTICE = table(
    "x,y,range", lambda r: (500 * r.randrange(6), 500 * r.randrange(3), r.choice((250, 500)))
)
FAR_APART = table("y,x", lambda r: (r.randrange(2000) + r.choice((0, 6e6)), r.randrange(3000)))
DEGREES = table("lat,lon", lambda r: (48 + r.random() / 25, 11 + r.random() / 15))
SECTORS = table("x,y,azimuth,beam_width", lambda r: (*spot(r), r.randrange(360), 120))
USERS = table("x,y,weight", lambda r: (*spot(r), r.randint(1, 9)), 300)
LOG = table("x,y,file", lambda r: (*spot(r), f"f{r.randrange(20)}"), 200)
NETWORKS = {
    "discs": (DISCS, {}),
    "lattice": (LATTICE, {}),
    "far apart": (FAR_APART, {}),
    "degrees": (DEGREES, {}),
    "sectors": (SECTORS, {}),
    "polygons": (table("geometry", square), {}),
    "area": (DISCS, {"area": "POLYGON ((0 0, 4000 0, 0 4000, 0 0))"}),
    "users": (DISCS, {"users": USERS}),
    "log": (DISCS, {"requests": LOG}),
    "torus": (None, {}),
}


def own_regions(regions, station):
    own = regions.of_station(station)
    members = [regions.members[regions.offsets[r] : regions.offsets[r + 1]].tolist() for r in own]
    return members, regions.shares[own]


@pytest.mark.slow
@pytest.mark.parametrize("kind", NETWORKS)
def test_every_station_alone_decides_as_in_the_whole_network(kind, tmp_path, monkeypatch):
    monkeypatch.setattr(discs, "_LINKS_AT_ONCE", 40)  # so that regions straddle batches
    sites, files = NETWORKS[kind]
    source = "torus" if sites is None else save(tmp_path, sites)
    settings = {name: save(tmp_path, text, f"{name}.txt") for name, text in files.items()}
    settings["epsilon"] = 1e-4
    whole, random = load_scenario(source, **settings), Random(1)
    stations = range(len(whole.ids))
    # The other kinds are slower to load, so their stations come in shards only.
    alone = [[m] for m in stations] if kind in ("discs", "lattice", "far apart", "degrees") else []
    for played in (*alone, *split(whole.network.sites, 3)):
        part = load_part(source, settings, lambda _, played=played: played)
        assert (part.fingerprint, part.heartbeat) == (whole.fingerprint, whole.heartbeat)
        assert part.game.regions.neighbours == whole.game.regions.neighbours
        assert part.network.coverage == whole.network.coverage
        placements = [tuple(sorted(random.sample(range(8), 3))) for _ in stations]
        for station in played:
            members, shares = own_regions(part.game.regions, station)
            expected = own_regions(whole.game.regions, station)
            assert members == expected[0]
            assert shares == pytest.approx(expected[1], rel=1e-9, abs=0)
            ours, theirs = (s.game.responder(station, placements) for s in (part, whole))
            assert ours.best() == theirs.best()
            assert part.game.can_improve(station, placements) == whole.game.can_improve(
                station, placements
            )


@pytest.mark.parametrize("sites", [DISCS, DEGREES], ids=["metres", "degrees"])
def test_other_stations_regions_are_left_out_and_cannot_be_asked_for(sites, tmp_path):
    game = load_part(save(tmp_path, sites), {}, lambda _: [5]).game
    assert len(game.regions) == len(game.regions.of_station(5))
    with pytest.raises(LookupError):
        game.neighbourhood(6)


def test_the_covered_area_counts_a_lens_once_and_no_nested_or_equal_disc(tmp_path):
    sites = "x,y,radius\n0,0,700\n700,0,700\n700,0,700\n-100,0,50\n9000,0,100\n"
    regions = load_part(save(tmp_path, sites), {}, lambda _: [4]).game.regions
    lens = 700**2 * (2 * math.pi / 3 - math.sqrt(3) / 2)
    area = math.pi * (2 * 700**2 + 100**2) - lens
    assert regions.covered_area == pytest.approx(area, rel=1e-10)
    assert regions.shares == pytest.approx(np.array([math.pi * 100**2 / area]), rel=1e-10)


@pytest.mark.slow
def test_an_unknown_station_is_refused_by_name(capsys):
    broker = f"mqtt://127.0.0.1:{free_port()}"
    assert main(["agent", "town", "--station", "nobody", "--broker", broker]) == 2
    assert "--station: town has no station 'nobody'" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize("guard", ["none", "lock"])
def test_shards_with_their_own_regions_converge_under_a_coordinator(guard):
    settings = {"layout": "poisson", "count": 12, "guard": guard, "wake": 0.1, "epsilon": 1e-5}
    whole = load_scenario("town", **settings)

    def shard(index, sites):
        return split(sites, 3)[index]

    async def play():
        async with (
            private_broker("embedded", print) as (address, _),
            Fleet(whole, address) as fleet,
        ):
            coordinator = fleet.watch()
            await coordinator.ready.wait()
            for index in range(3):
                part = load_part("town", settings, partial(shard, index))
                rest = fleet.broker_options, "default", fleet.logs, asyncio.Event()
                playing = run_agents(part, part.network.played, *rest)
                fleet.tasks[index] = asyncio.create_task(playing)
            return await verdict(coordinator, 12)

    result = asyncio.run(play())
    assert result.converged
    assert result.hit_probability > whole.game.popular_hit_probability()
