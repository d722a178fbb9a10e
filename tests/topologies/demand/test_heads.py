"""`request_count` on logs that are long, or past the limits. Both are made small here."""

import json
import os
import random
import sys
import threading
from contextlib import suppress

import pytest

from cachefleet import load_scenario, simulate, sweep
from cachefleet.cli.main import main
from cachefleet.coordinator.record.reader import StoredRun
from cachefleet.game.errors import InputError
from cachefleet.topologies.demand.readers import request_head, request_rows
from cachefleet.topologies.tables import packing, stored, table, text
from cachefleet.topologies.tables.formats import heads
from support.formats import PACK, as_trace
from support.inputs import as_csv, save

draw = random.Random(5)
ROWS = [(n // 2, draw.randrange(10 + n // 4), draw.randrange(1000, 9000)) for n in range(4000)]
LIMIT = 1500


@pytest.fixture(autouse=True)
def small(monkeypatch):
    monkeypatch.setattr(heads, "SHORT_BYTES", 2000)
    monkeypatch.setattr(request_head, "LOOK_AHEAD", 100)
    for module in (packing, stored):
        monkeypatch.setattr(module, "PIECE", 1001)
    for module in (table, request_rows):
        monkeypatch.setattr(module, "MAX_ROWS", LIMIT)


def timed(rows, encoding="utf-8", end="\n"):
    lines = ["time,file,bytes", *(",".join(map(str, row)) for row in rows)]
    return "".join(line + end for line in lines).encode(encoding)


def untimed(rows):
    return as_csv([["file"], *([f"f{name}"] for _, name, _ in rows)]).encode()


def load(tmp_path, content, name="log", **settings):
    return load_scenario("town", requests=save(tmp_path, content, name), **settings)


def played(scenario):
    log = scenario.network.log
    return [log.catalogue.names[file] for file in log.files[: scenario.demand.count]]


FORMS = {
    "trace": as_trace,
    "zstd trace": lambda rows: PACK["zstd"](as_trace(rows)),
    "csv": timed,
    "xz csv": lambda rows: PACK["xz"](timed(rows)),
    "gzip with no times": lambda rows: PACK["gzip"](untimed(rows)),
    "utf-16": lambda rows: timed(rows, "utf-16", "\r\n"),
    "utf-16-be": lambda rows: timed(rows, "utf-16-be"),
    "old mac": lambda rows: timed(rows, end="\r"),
    "rows of two lines": lambda rows: (
        b"file,note\n" + b"".join(b'f%d,"a\nb"\n' % name for _, name, _ in rows)
    ),
    "web log": lambda rows: "".join(
        f'h{name % 7} - - [01/Aug/1995:00:{time // 60:02}:{time % 60:02} -0400] "{method} /{name} '
        f'HTTP/1.0" 200 {size}\n'
        for time, name, size in rows
        for method in ("POST", "GET")
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_log_past_the_limits_plays_as_if_it_ended_at_the_count(tmp_path, form):
    with pytest.raises(InputError, match=r"limit of 1,500 rows.*its start with --request-count"):
        load(tmp_path, FORMS[form](ROWS))
    head = load(tmp_path, FORMS[form](ROWS), request_count=300)
    assert head.fingerprint == load(tmp_path, FORMS[form](ROWS[:300]), "cut").fingerprint


def test_json_lines_have_a_head_but_a_json_array_has_none(tmp_path):
    items = [{"time": time, "file": name} for time, name, _ in ROWS]
    head = load(tmp_path, "\n".join(map(json.dumps, items)), request_count=300)
    assert played(head) == [str(row[1]) for row in ROWS[:300]]
    with pytest.raises(InputError, match=r"limit of 1,500 rows; keep a shorter period$"):
        load(tmp_path, json.dumps(items, indent=1), request_count=300)


def test_a_head_is_found_past_the_size_limit_and_before_a_cut(tmp_path, monkeypatch):
    expected = [str(row[1]) for row in ROWS[:250]]
    cut = PACK["gzip"](timed(ROWS[:1400]))[:-200]
    assert played(load(tmp_path, cut, request_count=250)) == expected
    with pytest.raises(InputError, match="cut short"):
        load(tmp_path, cut, request_count=1390)
    monkeypatch.setattr(text, "MAX_BYTES", 15_000)
    assert played(load(tmp_path, timed(ROWS[:1400]), request_count=250)) == expected
    with pytest.raises(InputError, match="or lower --request-count"):
        load(tmp_path, timed(ROWS[:1400]), request_count=1300)


@pytest.mark.parametrize("pack", [bytes, PACK["zstd"]], ids=["plain", "zstd"])
def test_within_the_limits_the_last_row_may_be_the_first_request(tmp_path, pack):
    rows = [*((time + 1, *rest) for time, *rest in ROWS[: LIMIT - 1]), (0, 99999, 1)]
    scenario = load(tmp_path, pack(timed(rows)), request_count=2)
    assert played(scenario) == ["99999", str(rows[0][1])]
    assert scenario.fingerprint == load(tmp_path, pack(timed(rows))).fingerprint


def test_within_the_limits_only_what_no_release_read_is_cut_short(tmp_path):
    rows = ROWS[:1400]
    for content in (untimed(rows), PACK["gzip"](untimed(rows))):
        assert len(load(tmp_path, content, request_count=300).network.log) == 1400
    for content in (as_trace(rows), PACK["bzip2"](untimed(rows))):
        assert len(load(tmp_path, content, request_count=300).network.log) == 300


@pytest.mark.parametrize("form", [timed, as_trace])
def test_slight_disorder_is_sorted_and_any_other_is_refused_or_read_whole(tmp_path, form):
    def first(rows):
        return [str(row[1]) for row in sorted(rows, key=lambda row: row[0])[:300]]

    late = [(time + random.Random(size).randrange(15), name, size) for time, name, size in ROWS]
    assert played(load(tmp_path, form(late), request_count=300)) == first(late)
    mixed = random.Random(1).sample(ROWS, len(ROWS))
    assert played(load(tmp_path, form(mixed[:1400]), request_count=300)) == first(mixed[:1400])
    with pytest.raises(InputError, match="not in order of time"):
        load(tmp_path, form(mixed), request_count=300)
    by_row = load(tmp_path, form(mixed), request_count=300, request_columns="time=")
    assert played(by_row) == [str(row[1]) for row in mixed[:300]]


def test_another_count_gives_what_loading_with_it_would(tmp_path):
    trace = as_trace(ROWS[:1400])
    fresh = {count: load(tmp_path, trace, request_count=count) for count in (None, 250, 900)}
    for scenario in fresh.values():
        for count in (250, 900):
            changed = scenario.with_settings(request_count=count)
            assert changed.fingerprint == fresh[count].fingerprint
        assert scenario.with_settings(seed=4).network is scenario.network
    whole = load(tmp_path, timed(ROWS[:1400]))
    assert whole.with_settings(request_count=250).network is whole.network


def test_a_head_may_have_no_name_twice(tmp_path):
    names = "\n".join(["file", *(f"f{n % 2000}" for n in range(4000))])
    assert played(load(tmp_path, names, request_count=2)) == ["f0", "f1"]


@pytest.mark.slow
@pytest.mark.parametrize("form", ["zstd trace", "xz csv", "utf-16"])
def test_a_record_and_a_project_keep_only_the_head(tmp_path, form):
    beyond = str(max(row[1] for row in ROWS))
    start = {"s01": [str(ROWS[0][1]), beyond]}
    scenario = load(tmp_path, FORMS[form](ROWS), request_count=300, rule="online", start=start)
    assert scenario.start == {0: (0,)} and repr(beyond) in " ".join(scenario.warnings)
    result = simulate(scenario, out=tmp_path / "run")
    words = ["--requests", str(tmp_path / "log"), "--request-count", "300", "--rule", "online"]
    assert main(["compose", "town", *words, "--out", str(tmp_path / "fleet")]) == 0
    (tmp_path / "log").unlink()
    for folder in ("run", "fleet"):
        copy = load_scenario(tmp_path / folder / "scenario/scenario.toml")
        assert copy.fingerprint == scenario.fingerprint
        assert len(copy.with_settings(request_count=1000).network.log) == 300
    assert len(StoredRun(tmp_path / "run").scenario.network.log) == 300
    assert simulate(tmp_path / "run/scenario/scenario.toml").hit_ratio == result.hit_ratio


@pytest.mark.slow
def test_a_sweep_varies_the_count_of_a_log_past_the_limits(tmp_path):
    settings = {"requests": save(tmp_path, as_trace(ROWS)), "rule": "online"}
    done = sweep("town", {"request_count": [250, 500]}, seeds=1, workers=1, **settings)
    alone = [simulate(request_count=count, **settings).hit_ratio for count in (250, 500)]
    assert [row["hit_ratio"] for row in done.runs] == alone


@pytest.mark.skipif(sys.platform == "win32", reason="needs /dev/fd")
def test_a_pipe_is_read_only_as_far_as_needed(tmp_path):
    reading, writing = os.pipe()

    def write():
        with suppress(BrokenPipeError), os.fdopen(writing, "wb", buffering=0) as pipe:
            for _ in range(100):
                pipe.write(untimed(ROWS))

    (writer := threading.Thread(target=write, daemon=True)).start()
    scenario = load_scenario("town", requests=f"/dev/fd/{reading}", request_count=300)
    assert played(scenario.with_settings(request_count=400)) == [f"f{r[1]}" for r in ROWS[:400]]
    assert writer.is_alive()
    os.close(reading)
