from pathlib import Path

import pytest

from cachefleet import Result, simulate
from cachefleet.coordinator.reason import Reason, Why
from cachefleet.coordinator.result import MEASURES, ended_for, new_result

MANUAL = Path(__file__).parents[2] / "docs" / "reference" / "results.md"
NO_MEASURES = """
format status reason hits_served oscillation events phases offline missing placements
"""


def test_every_figure_of_a_result_is_a_measure_that_the_manual_defines():
    assert Result.model_fields.keys() - MEASURES.keys() == set(NO_MEASURES.split())
    assert [name for name in MEASURES if f"`{name}`" not in MANUAL.read_text()] == []


@pytest.mark.parametrize("kind", Why)
def test_a_reason_keeps_its_kind_through_storage(kind):
    reason = Reason(kind, "s01: the first, and others")
    assert Reason.from_stored(str(reason)) == reason


def test_a_stations_name_does_not_decide_why_a_run_ended():
    fields = simulate(count=2).model_dump(exclude={"reason", "placements"})
    result = new_result(Reason(Why.DISPUTED, "stopped-01 claim to be settled"), {}, (), **fields)
    for each in (result, Result.model_validate_json(result.to_json())):
        assert ended_for(each, Why.DISPUTED) and not each.stopped
