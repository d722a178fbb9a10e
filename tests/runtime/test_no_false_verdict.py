"""No fault may make the coordinator say "converged" falsely. VERDICT_CASES sets how many to try."""

import os

import pytest

from cachefleet.coordinator.proof import Proof
from cachefleet.game import hard_knapsack, knapsack
from support.random_runs import audit, random_scenario

pytestmark = pytest.mark.slow

CASES = int(os.environ.get("VERDICT_CASES", "300"))
BATCH = 50


@pytest.mark.parametrize("first", range(0, CASES, BATCH))
def test_every_verdict_is_an_equilibrium_that_lasts(first):
    judged = 0
    for seed in range(first, first + BATCH):
        verdicts, faults = audit(random_scenario(seed))
        assert not faults, f"case {seed}"
        judged += verdicts > 0
    assert judged > BATCH / 2, "a detector that never speaks would pass too"


def test_the_audit_catches_a_detector_that_trusts_silence():
    def trust_silence(engine):
        counters = engine.observer.counters
        patience = 10 * engine.scenario.settings.agents.wake
        engine.observer.proof.holds = lambda: engine.now - (counters.last_move or 0) > patience

    caught = sum(bool(audit(random_scenario(seed), trust_silence)[1]) for seed in range(30))
    assert caught >= 5


def test_a_search_that_is_cut_short_claims_no_more_than_its_gap(monkeypatch):
    monkeypatch.setattr(knapsack, "WORK_LIMIT", 0)
    monkeypatch.setattr(hard_knapsack, "WORK_LIMIT", -1)
    scenarios = [random_scenario(seed).with_settings(size_variance=1) for seed in range(12)]
    assert not any(audit(scenario)[1] for scenario in scenarios)
    monkeypatch.setattr(Proof, "gap", 0.0)
    assert any(audit(scenario)[1] for scenario in scenarios)
