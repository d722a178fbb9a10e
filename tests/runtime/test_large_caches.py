"""Large caches announce changes. That must alter the cost of a run, and nothing else."""

import json
from random import Random

import pytest

from cachefleet import Change, Guard, InputError, Rule, load_scenario, simulate
from cachefleet.agents.announcer import Announcer
from cachefleet.agents.learning import search
from cachefleet.agents.serving_view import ServingView
from cachefleet.broker.codec import Codec
from cachefleet.broker.messages import Announcement, Changes, Placement
from cachefleet.broker.replica import Replica
from cachefleet.coordinator.record.reader import StoredRun
from cachefleet.coordinator.views.fold import history_for
from cachefleet.coordinator.views.report.replay import replay
from cachefleet.runtime.engine import Engine
from cachefleet.runtime.engines import new_engine
from cachefleet.topologies import scenario as scenario_module
from support import pages
from support.mqtt import read_events

HEARTBEATS_TO_REPAIR = 4
SITES = [(0, 0), (500, 0), (250, 400), (1100, 100)]
TRAFFIC = {"repeats", "bytes", "messages", "mean_delay"}
FAULTS = [{"at": 2, "fail": "2"}, {"at": 4, "recover": "2"}, {"at": 7, "restart": True}]


def fleet(rule="online", capacity=70, sites=SITES, **settings):
    usual = {"requests": "zipf", "files": 3000, "zipf": 0.6, "request_count": 1500}
    return load_scenario(sites, rule=rule, capacity=capacity, **usual | settings)


def call_large(monkeypatch, over):
    monkeypatch.setattr(scenario_module, "MOST_FILES_OF_A_SMALL_CACHE", over)


@pytest.fixture
def sent(monkeypatch):
    """Every placement and change that any engine publishes."""
    messages, publish = [], Engine._publish

    def note(engine, message):
        messages.extend([message] * isinstance(message, Announcement))
        publish(engine, message)

    monkeypatch.setattr(Engine, "_publish", note)
    return messages


def wrong_views(seed, heartbeats):
    """Return how many views are wrong so many heartbeats after random faults have ended."""
    random = Random(seed)
    end, victim = random.uniform(2, 6), random.choice("1234")
    events = [{"at": end, "delay": 0, "loss": 0, "duplicate": 0}]
    if random.random() < 0.5:
        events += [{"at": end * 0.3, "fail": victim}, {"at": end * 0.99, "recover": victim}]
    if random.random() < 0.3:
        events.append({"at": end * random.uniform(0.1, 1), "restart": True})
    # The requests may end before the faults do, so that only a heartbeat can show a loss.
    scenario = fleet(
        random.choice(["online", "robr"]),
        None,
        {"x": [0, 500, 250, 1100], "y": [0, 0, 400, 100], "capacity": [300, 70, 5, 150]},
        request_count=random.choice([400, 2000]),
        request_rate=200,
        wake=0.1,
        heartbeat=0.5,
        delay=random.choice(["0", "uniform:0s,0.4s"]),
        loss=random.choice([0.02, 0.5, 1]),
        duplicate=random.choice([0, 0.3]),
        partition=[f"{random.choice('1234')}@1s-{end}s"] * (random.random() < 0.3),
        events=sorted(events, key=lambda event: event["at"]),
        seed=seed,
    )
    engine = new_engine(scenario)
    engine.start()
    engine.advance(end + 0.4 + heartbeats * scenario.heartbeat, to_verdict=False)
    wrong = 0
    for station in engine.stations:
        neighbours, holders = station.view.neighbourhood.neighbours, {}
        for slot, heard in enumerate(station.view.heard):
            wrong += (
                heard is None or heard.files != engine.stations[neighbours[slot]].view.own.files
            )
            for file in heard.files if heard else ():
                holders[file] = holders.get(file, 0) | 1 << slot
        assert holders == station.view.responder._holders
    return wrong


@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(n, marks=pytest.mark.slow) for n in range(2, 40))]
)
def test_after_any_faults_each_view_is_true_within_four_heartbeats(seed):
    assert wrong_views(seed, HEARTBEATS_TO_REPAIR) == 0


@pytest.mark.slow
def test_that_takes_asking_for_what_is_missing(monkeypatch):
    monkeypatch.setattr(Announcer, "hear", lambda *_: None)
    assert any(wrong_views(seed, HEARTBEATS_TO_REPAIR) for seed in range(10))


@pytest.mark.parametrize(
    "settings",
    [
        {"rule": "online", "delay": "0.3s"},
        {"rule": "online", "size_variance": 1, "events": FAULTS},
        {"rule": "robr", "guard": "backoff", "delay": "1s", "events": FAULTS},
        {"rule": "robr", "guard": "lock", "delay": "0.1s"},
        {"rule": "multi-lru-all", "events": FAULTS},
    ],
)
def test_changes_give_the_run_that_whole_placements_give(settings, monkeypatch):
    def play():
        events = []
        result = simulate(fleet(request_count=900, **settings), on_event=events.append)
        return result.model_dump(exclude=TRAFFIC), events

    by_changes = play()
    call_large(monkeypatch, 10**9)
    assert by_changes == play() and by_changes[0]["moves"] > 10


def test_a_small_cache_sends_only_whole_placements(sent):
    simulate(fleet(capacity=64, request_count=600))
    assert {type(message) for message in sent} == {Placement}


@pytest.mark.slow
@pytest.mark.parametrize("faults", [{}, {"loss": 0.3}, {"delay": "exp:1s"}])
@pytest.mark.parametrize("capacity", [70, 1000])
def test_whole_placements_cost_less_than_the_changes(capacity, faults, sent):
    scenario = fleet(capacity=capacity, request_count=12_000, files=10**5, **faults)
    result, encode = simulate(scenario), Codec(scenario).encode
    whole, changes = (
        sum(len(encode(message)) for message in sent if type(message) is kind)
        for kind in (Placement, Changes)
    )
    assert 0 < whole < changes < 300 * result.moves


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["online", "robr", "sieve-lazy"])
def test_no_move_lists_a_whole_large_cache(rule, monkeypatch):
    listed, own = [], ServingView.own
    monkeypatch.setattr(
        Replica, "whole", lambda r, whole=Replica.whole: listed.append(1) or whole(r)
    )
    monkeypatch.setattr(ServingView, "own", own.getter(lambda v: listed.append(1) or own.fget(v)))
    result = simulate(fleet(rule, 1000, request_count=10_000, files=10**5, wake=0.3))
    assert 0 < len(listed) < result.moves / 5


@pytest.mark.slow
def test_a_best_response_that_stakes_some_files_is_about_as_good_as_one_that_stakes_all(
    monkeypatch,
):
    scenario = fleet("robr", 400, request_count=15_000, files=20_000, zipf=0.8)
    some = simulate(scenario)
    monkeypatch.setattr(search, "_SLOTS_ALL_STAKED", 400)
    every = simulate(scenario)
    assert some.placements != every.placements
    assert some.hit_ratio == pytest.approx(every.hit_ratio, rel=0.01)


class Newest(Rule):
    """First in, first out, answering with all the files."""

    def start(self, responder):
        self.kept = []
        return ()

    def hear(self, view, request):
        if request.serving and not request.hit:
            assert view.own.files == tuple(sorted(self.kept)) == tuple(sorted(view.held))
            self.kept = [*self.kept, request.file][-view.responder.capacity :]
            return self.answer(view, request.file)
        return None

    def answer(self, view, file):
        return self.kept

    leading = True


class NewestByChange(Newest):
    def answer(self, view, file):
        return Change([file], set(view.held).difference(self.kept))


class Lowest(Rule):
    """Steps down through the catalogue at each wake-up."""

    leading = True

    def start(self, responder):
        return [50]

    def wake(self, view):
        (file,) = view.own.files
        return self.answer(file) if file else None

    def answer(self, file):
        return [file - 1]


class LowestByChange(Lowest):
    def answer(self, file):
        return Change(took=[file - 1], dropped=[file])


@pytest.mark.parametrize(
    ("rules", "settings"),
    [
        ((Newest, NewestByChange), {"capacity": 5}),
        ((Newest, NewestByChange), {"capacity": 70}),
        ((Lowest, LowestByChange), {"capacity": 70}),
        ((Lowest, LowestByChange), {"capacity": 1, "requests": None, "request_count": None}),
    ],
)
def test_a_rule_may_answer_with_a_change_or_with_all_its_files(rules, settings):
    whole, change = (simulate(fleet(rule, **{"request_count": 700} | settings)) for rule in rules)
    assert whole.model_dump() == change.model_dump() and whole.moves > 10


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (Change([], [9]), "drops file 9, which the station doesn't hold"),
        (Change([1], []), "takes file 1, which the station holds already"),
        (Change([7, 8], [1]), "overfills the cache: its 3 files"),
        (Change([3000], [1]), "files are numbered from 0 to 2,999"),
        (Change(7, 1), "must return file numbers"),
    ],
)
@pytest.mark.parametrize("hook", ["hear", "wake"])
def test_a_change_that_cannot_be_made_is_explained(change, words, hook):
    rule = type(
        "Bad", (Rule,), {"leading": True, "start": lambda *_: [1, 2], hook: lambda *_: change}
    )
    with pytest.raises(InputError, match=f"the rule's `{hook}` .*{words}"):
        simulate(fleet(rule, 2))


def test_a_guard_keeps_the_placements_that_it_was_shown():
    shown = []

    class Keeper(Guard):
        listens = True

        def hear(self, old, new, now):
            shown.append((new.sender, new.version, new, new.files))
            assert old is None or old.version < new.version

    simulate(fleet("robr", guard=Keeper))
    assert len({files for *_, files in shown}) > 10
    assert all((new.version, new.files) == (version, files) for _, version, new, files in shown)
    assert len({(sender, version) for sender, version, *_ in shown}) == len(
        {(sender, version, files) for sender, version, _, files in shown}
    )


@pytest.mark.slow
def test_the_record_keeps_changes_and_gives_every_placement_back(tmp_path):
    told, scenario = [], fleet(capacity=300, request_count=20_000, events=FAULTS)
    result = simulate(scenario, out=tmp_path, on_event=told.append, trace=True)
    truth = {event["played"]: event["stations"]["files"] for event in told if "played" in event}
    assert {event["event"] for event in told if "played" in event} == {"served"}

    run, history, kinds = StoredRun(tmp_path), history_for(scenario), []
    for _, event in run.events():
        history(event)
        if hasattr(event, "played"):
            kinds.append(event.kind)
            assert history.files == truth[event.played]
    assert kinds[-1] == "served" and kinds.count("changed") > 10 * kinds.count("served") > 10
    stored = sum(len(json.dumps(event)) for event in read_events(tmp_path))
    assert stored < sum(len(json.dumps(event)) for event in told) / 3
    *_, last = pages.fleets_in(json.loads(json.dumps(replay(run).page)))
    assert last["files"] == list(result.placements.values())

    held = {}
    for entry in map(json.loads, (tmp_path / "messages.jsonl").read_text().splitlines()):
        if "files" in entry:
            held[entry["from"]] = set(entry["files"])
        elif "took" in entry:
            held[entry["from"]] = held[entry["from"]].union(entry["took"]) - {*entry["dropped"]}
    assert held == {name: set(files) for name, files in result.placements.items()}
