import argparse

import pytest

from cachefleet import InputError, load_scenario, score
from cachefleet.agents.guards.base import Guard
from cachefleet.cli.main import main
from cachefleet.cli.options import add_flag
from cachefleet.runtime.arguments import flag


class Switched(Guard):
    parameters = {"on": False}  # noqa: RUF012


@pytest.mark.parametrize(
    ("word", "meant"),
    [*((w, True) for w in ("1", "Yes", "y", "ON", "t")), *((w, False) for w in ("0", "n", "Off"))],
)
def test_a_truth_value_means_the_same_wherever_it_is_given(word, meant, monkeypatch):
    monkeypatch.setenv("CACHEFLEET_WATCH", word)
    add_flag(parser := argparse.ArgumentParser(), "--watch", "")
    scenario = load_scenario("town", fifo=word, guard=Switched, param=f"on={word}")
    assert parser.parse_args([]).watch is flag("log", word) is meant
    assert scenario.settings.network.fifo is scenario.algorithms.guard.parameters["on"] is meant


@pytest.mark.parametrize(
    ("option", "value"),
    [("loss", "2"), ("rule", "online"), ("rule", "no.py"), ("param", "x=1"), ("crs", "EPSG:2154")],
)
def test_an_error_names_the_variable_only_if_that_gave_the_value(
    option, value, monkeypatch, capsys
):
    monkeypatch.setenv(f"CACHEFLEET_{option.upper()}", value)
    assert main(["inspect"]) == main(["inspect", f"--{option}", value]) == 2
    by_variable, by_option = capsys.readouterr().err.splitlines()
    assert by_variable == by_option.replace(f"--{option}", f"CACHEFLEET_{option.upper()}", 1)
    assert by_variable != by_option


def test_score_calls_its_argument_by_its_own_name():
    with pytest.raises(InputError, match=r"^placements: station 's01' holds '--start'"):
        score("town", {"s01": ["--start"]})
