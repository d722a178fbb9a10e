import re

import pytest

from cachefleet import InputError, load_scenario
from cachefleet.topologies.names import safe_names
from cachefleet.topologies.settings.durations import parse_delay, parse_duration
from cachefleet.topologies.settings.file import write_scenario
from cachefleet.topologies.settings.schema import SECTION_OF, SECTIONS
from cachefleet.topologies.sites import split

SITES = "id,x,y\na,0,0\nb,500,0\nc,5000,0\n"
EVERYTHING = """
format = 1
[stations]
file = "sites.csv"
radius = 600
[catalogue]
files = 50
[agents]
capacity = 2
wake = "200ms"
wakes = { a = "3s" }
[network]
delay = "uniform:100ms,300ms"
partition = ["a@1s-2s", { stations = ["b"], start = "4s" }]
links = [{ sender = "a", receiver = "b", loss = 0.5 }]
[run]
seed = 4
[[events]]
at = "9s"
recover = "a"
promote = [7]
[[events]]
at = "5s"
fail = "a"
delay = "exp:1s"
"""


@pytest.fixture
def write(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "sites.csv").write_text(SITES)
        (tmp_path / "scenario.toml").write_bytes(text.encode(encoding))
        return tmp_path / "scenario.toml"

    return write


def test_a_format_1_file_is_read_whole_and_survives_being_written_elsewhere(write, tmp_path):
    first = load_scenario(write(EVERYTHING))
    copy = write_scenario(first.settings, tmp_path / "copy")
    (tmp_path / "sites.csv").unlink()
    for scenario in (first, load_scenario(copy)):
        network = scenario.settings.network
        assert (scenario.wake(0), scenario.wake(1), network.delay.mean) == (
            3,
            0.2,
            pytest.approx(0.2),
        )
        assert [(cut.start, cut.end) for cut in network.partition] == [(1, 2), (4, None)]
        assert [(event.at, event.fail, event.recover) for event in scenario.timeline] == [
            (5, (0,), ()),
            (9, (), (0,)),
        ]
        assert scenario.timeline[1].catalogue.order[0] == 6
        assert (network.links[0].loss, scenario.settings.run.seed) == (0.5, 4)
        assert scenario.fingerprint == first.fingerprint


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_how_a_file_was_saved_changes_nothing(write, encoding, line_end):
    clean = load_scenario(write(EVERYTHING)).settings
    assert load_scenario(write(EVERYTHING.replace("\n", line_end), encoding)).settings == clean


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("radius", "raduis", "stations.raduis is not a known key. Did you mean `radius`?"),
        ("radius = 600", "capacity = 3", "It belongs under [agents]"),
        ("[agents]", "[agent]", "Did you mean `agents`?"),
        ("600", "-600", "stations.radius"),
        ("capacity = 2", "capacity = 51", "more than the catalogue's 50 files"),
        ("capacity = 2", "capacity = true", "agents.capacity"),
        ('"200ms"', '"soon"', "agents.wake is 'soon': write a duration"),
        ('"200ms"', "200ms", "line 10"),
        ("sites.csv", "gone.csv", "gone.csv"),
        ("sites.csv", r"data\sites.csv", "Write a path with /"),
        ("seed = 4", "seed\u00a0= 4", "no-break space"),
        ("format = 1", "```toml", "Markdown fence"),
        ("loss = 0.5 }]", "loss = 0.5 }]\nloss = 0,5", "decimal point"),
        ("format = 1", "format = 2", "upgrade cachefleet"),
        ('fail = "a"', 'fail = "z"', "events[2].fail: scenario.toml has no station 'z'"),
        ('fail = "a"', 'fail = "b"', "can't recover, as it hasn't failed"),
        ("[7]", "[51]", "no file '51'"),
        ('receiver = "b"', 'receiver = "c"', "don't overlap"),
        ("a@1s-2s", "a@2s-1s", "must end after it starts"),
        ("seed = 4", 'time_limit = "6s"', "comes after the run has ended"),
    ],
)
def test_a_mistake_is_named(write, old, new, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load_scenario(write(EVERYTHING.replace(old, new)))


def test_an_unknown_setting_or_scenario_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean `delay`"):
        load_scenario("town", dealy="1s")
    with pytest.raises(InputError, match="Did you mean `torus`"):
        load_scenario("tours")


def test_choices_are_read_in_any_case():
    settings = load_scenario(
        "town", rule="ROBR", guard=" Lock", layout="Hex", density=None
    ).settings
    assert (settings.agents.rule, settings.agents.guard) == ("robr", "lock")
    assert settings.stations.layout == "hex"


def test_no_two_tables_share_a_setting_name():
    assert len(SECTION_OF) == sum(len(model.model_fields) for model in SECTIONS.values())


def test_the_fingerprint_follows_the_game_and_not_the_faults():
    town = load_scenario("town")
    assert (
        town.with_settings(delay="1s", seed=3, wake="2s", capacity=3).fingerprint
        == town.fingerprint
    )
    changes = [
        {},
        {"radius": 701},
        {"zipf": 0.9},
        {"capacity": 2},
        {"guard": "lock"},
        {"epsilon": 1e-3},
    ]
    assert len({town.with_settings(**change).fingerprint for change in changes}) == len(changes)


@pytest.mark.parametrize(
    ("text", "seconds"), [("200ms", 0.2), ("1.5 s", 1.5), ("2min", 120), (3, 3), ("1e-3", 0.001)]
)
def test_durations(text, seconds):
    assert parse_duration(text) == pytest.approx(seconds)


@pytest.mark.parametrize(
    "text",
    ["-1s", "nan", "1e999", "exp:", "uniform:1s", "uniform:2s,1s", "pareto:1s,1", "normal:1,1"],
)
def test_impossible_delays_are_refused(text):
    with pytest.raises(ValueError, match=r"duration|delay|pareto"):
        parse_delay(text)


def test_any_ids_become_distinct_plain_names():
    ids = [
        "s01",
        "A",
        "a",
        "..",
        "../x",
        "a/b",
        "a b",
        "東京",
        "京都",
        "CON",
        "coordinator",
        "x" * 500,
        "-x",
    ]
    names = safe_names(ids, reserved=["coordinator"])
    assert names[0] == "s01"
    assert len({name.lower() for name in names} - {"con", "coordinator"}) == len(ids)
    assert all(re.fullmatch(r"[a-z0-9][a-z0-9-]{0,50}", name) for name in names)


def test_shards_are_even_and_keep_neighbours_together():
    scenario = load_scenario("town", layout="poisson", count=503)
    shards = split(scenario.network.sites, 5)
    home = {station: number for number, shard in enumerate(shards) for station in shard}
    assert sorted(map(len, shards)) == [100, 100, 101, 101, 101]
    assert len(home) == 503
    pairs = scenario.game.regions.pairs.tolist()
    assert sum(home[m] == home[n] for m, n in pairs) > 0.8 * len(pairs)
