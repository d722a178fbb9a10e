from collections import Counter
from pathlib import Path
from random import Random

import numpy as np
import pytest
from pydantic import ValidationError

import cachefleet
from cachefleet import InputError
from cachefleet.broker.faults import sampler
from cachefleet.runtime.arguments import injection_from
from cachefleet.topologies.settings.durations import parse_delay
from cachefleet.topologies.settings.schema import FaultChange

PING = """PING host (127.0.0.1) 56(84) bytes of data.
64 bytes from 127.0.0.1: icmp_seq=1 ttl=64 time=12.5 ms
64 bytes from 127.0.0.1: icmp_seq=1 ttl=64 time=99 ms (DUP!)
64 bytes from 127.0.0.1: icmp_seq=3 ttl=64 time=30 ms
3 packets transmitted, 2 received, 33% packet loss, time 2003ms
"""


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save(text):
    Path("d.csv").write_text(text)
    return "file:d.csv"


@pytest.mark.parametrize(
    ("text", "choice"),
    [
        (PING, ""),
        ("Antwort von 127.0.0.1: Bytes=32 Zeit=30ms TTL=64\nZeit=12,5ms\n", ""),
        ("12.5ms\n0.03s\n", ""),
        ("12.5 ms\n30 ms\n", ""),
        ("30\n12.5\n", "#ms"),
        ("RTT (ms)\n12,5\n30\n", ""),
        ("seq,delay_us\n1,12500\n2,\n3,timeout\n4,30000\n", ""),
        ("up;down\n1;12,5\n2;30\n", "#down#ms"),
        ("1,0.0125\n2,0.03\n", "#2#s"),
    ],
)
def test_forms(text, choice):
    assert parse_delay(save(text) + choice).values == (0.0125, 0.03)


@pytest.mark.parametrize(
    ("text", "choice", "message"),
    [
        ("delay\n12\n", "", "line 2.*has no unit"),
        ("12ms\n13\n", "", "has no unit"),
        ("delay_ms\n5\n-1\n", "", "line 3.*not a delay"),
        ("delay_ms\n5\n", "#s", "is in ms"),
        ("rtt_min_ms,rtt_max_ms\n1,2\n", "", "no single column"),
        ('n,delay_ms\n1,"1,234"\n', "", "--decimal"),
        ("delay_ms\n", "", "no rows"),
        ("seq,rtt\n1,\n2,\n", "#ms", "no single column"),
    ],
)
def test_nothing_is_guessed(text, choice, message):
    with pytest.raises(InputError, match=message):
        cachefleet.load_scenario([(0, 0)], delay=save(text) + choice)


def test_each_value_is_drawn_as_often_as_it_was_measured():
    draw = sampler(parse_delay(save("1s\n1s\n1s\n5s\n")), Random(1))
    drawn = Counter(draw() for _ in range(20_000))
    assert set(drawn) == {1, 5} and drawn[5] / 20_000 == pytest.approx(0.25, abs=0.01)


@pytest.mark.slow
def test_a_long_file_keeps_its_mean_and_its_distribution():
    measured = np.sort(np.random.default_rng(1).pareto(1.5, 25_013))
    delay = parse_delay(save("delay_s\n" + "\n".join(map(str, measured))))
    assert len(delay.stored()) < 15_000 and len(str(delay)) < 30
    assert delay.mean == pytest.approx(measured.mean(), rel=1e-5)
    draw = sampler(delay, Random(2))
    drawn = np.sort([draw() for _ in range(40_000)])
    shares = np.searchsorted(drawn, measured) / len(drawn)
    assert np.abs(shares - np.linspace(0, 1, len(measured))).max() < 0.01


def test_the_values_travel_without_the_file(tmp_path):
    (folder := tmp_path / "study").mkdir()
    (folder / "d.csv").write_text("100ms\n3s\n")
    (folder / "sites.csv").write_text("id,x,y\ns01,0,0\ns02,500,0\n")
    (folder / "s.toml").write_text(
        '[stations]\nfile = "sites.csv"\n[network]\ndelay = "file:d.csv"\n'
        'links = [{station = "s01", delay = "file:d.csv"}]\n'
        '[[events]]\nat = 2\ndelay = "file:d.csv"\n'
    )
    scenario = cachefleet.load_scenario(folder / "s.toml")
    first = cachefleet.simulate(scenario, out="run")
    sent = injection_from({"delay": "file:study/d.csv"}).faults.model_dump_json()
    (folder / "d.csv").unlink()
    stored = cachefleet.load_scenario("run/scenario/scenario.toml")
    assert stored.fingerprint == scenario.fingerprint
    assert cachefleet.simulate(stored).elapsed == first.elapsed
    assert FaultChange.model_validate_json(sent).delay.values == (0.1, 3)


def test_a_message_cannot_name_a_file():
    with pytest.raises(ValidationError, match="only in an option"):
        FaultChange.model_validate({"delay": save("1s\n")})
