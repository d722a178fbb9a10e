import random
import struct
from collections import Counter

import pytest

from cachefleet import compare, load_scenario, simulate
from cachefleet.game.errors import InputError
from cachefleet.topologies.tables.formats.traces import is_trace
from support.formats import PACK, as_trace
from support.inputs import as_csv, save
from support.literal import real_data

draw = random.Random(3)
NAMES = [0, 2**64 - 1, 2**53 + 1, 2**53, *range(100, 130)]
ROWS = [(5 + n // 3, draw.choice(NAMES), draw.choice((512, 4096, 0))) for n in range(300)]


def load(tmp_path, content, **settings):
    return load_scenario("town", requests=save(tmp_path, content, "log"), **settings)


@pytest.mark.parametrize("pack", [bytes, *PACK.values()], ids=["plain", *PACK])
def test_a_trace_is_the_same_log_as_its_table(tmp_path, pack):
    table = load(tmp_path, as_csv([("time", "file", "bytes"), *ROWS]))
    trace = load(tmp_path, pack(as_trace(ROWS)))
    log = trace.network.log
    assert [log.catalogue.names[file] for file in log.files] == [str(row[1]) for row in ROWS]
    assert log.times.tolist() == [row[0] - 5 for row in ROWS]
    assert trace.fingerprint == table.fingerprint


def test_a_file_takes_its_largest_size_or_else_the_mean(tmp_path):
    rows = [(0, 1, 100), (0, 2, 0), (1, 1, 300), (2, 3, 500), (2, 3, 0)]
    scenario = load(tmp_path, as_trace(rows), size_unit=100)
    assert scenario.network.catalogue.sizes.tolist() == [3, 4, 5]
    assert "is not a size" in " ".join(scenario.warnings)
    assert load(tmp_path, as_trace(rows), request_columns="size=").network.catalogue.sizes is None


@pytest.mark.parametrize(
    "field", [lambda: 0, lambda: 2**63 - 1, lambda: draw.getrandbits(64) - 2**63]
)
def test_the_next_request_reaches_nothing(tmp_path, field):
    other = b"".join(struct.pack("<IQIq", *row, field()) for row in ROWS)
    assert load(tmp_path, other).fingerprint == load(tmp_path, as_trace(ROWS)).fingerprint
    with pytest.raises(InputError, match="no column '4'"):
        load(tmp_path, other, request_columns="user=4")


def test_a_torn_last_record_is_skipped_unless_strict(tmp_path):
    torn = as_trace(ROWS)[:-7]
    network = load(tmp_path, torn).network
    assert len(network.log) == 299
    assert [(row.unit, row.line) for row in network.skipped] == [("record", 300)]
    with pytest.raises(InputError, match="record 300: the file ends after 17 of"):
        load(tmp_path, torn, strict=True)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-be", "utf-32", "utf-32-be"])
@pytest.mark.parametrize("line", ["1709287200,a\n", "1709287200я\n", "\t\n", "a"])
def test_text_is_never_taken_for_a_trace(encoding, line):
    assert not is_trace((line * 99).encode(encoding))
    assert not is_trace((line * 99).encode(encoding) + bytes(2**15))


def test_other_binary_files_are_no_traces():
    for data in (bytes(4800), random.Random(1).randbytes(4800), b"file\na\n" + bytes(99)):
        assert not is_trace(data)


def test_a_trace_gives_a_popularity(tmp_path):
    catalogue = load_scenario("town", popularity=save(tmp_path, as_trace(ROWS))).game.catalogue
    counts = Counter(str(row[1]) for row in ROWS)
    assert dict(zip(catalogue.names, catalogue.weights * 300, strict=True)) == pytest.approx(counts)


@pytest.mark.slow
def test_a_trace_is_recorded_played_again_and_compared(tmp_path):
    path = save(tmp_path, PACK["zstd"](as_trace(ROWS)), "a.oracleGeneral.zst")
    first = simulate(requests=path, rule="online", out=tmp_path / "run")
    found = compare("town", ["online"], seeds=1, workers=1, requests=path)
    path.unlink()
    again = simulate(tmp_path / "run/scenario/scenario.toml")
    assert first.hit_ratio == again.hit_ratio == found.policies["online"].hit_ratio > 0


@pytest.mark.slow
def test_the_real_trace_has_its_published_counts():
    path = real_data("cloudPhysicsIO.oracleGeneral.bin")
    log = load_scenario("town", requests=path).network.log
    records = list(struct.iter_unpack("<IQIq", path.read_bytes()))
    assert (len(log), len(log.catalogue)) == (113_872, 48_974)
    assert [log.catalogue.names[file] for file in log.files] == [str(r[1]) for r in records]
    assert log.times[-1] == records[-1][0] - records[0][0]
