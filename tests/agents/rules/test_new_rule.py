"""A rule saved among our own, word for word as release 0.1.0 documented it, must keep working."""

import json
import os
import subprocess
import sys

import pytest

from cachefleet import load_scenario, simulate
from cachefleet.cli.compose.package import copy_package

FORGET = '''\
"""Best response by stations that now and then drop everything, ever less often."""

from random import Random

from ...game.catalogue import Files
from ..view import View
from ._annealing import Annealing
from .base import Constants


class Forget(Annealing):
    """An empty cache lets the neighbours take its files, and so leave a poor equilibrium."""

    def __init__(self, constants: Constants, random: Random) -> None:
        super().__init__(constants, random)
        self.budget = constants.annealing.wakes("forget")

    def anneal(self, view: View) -> tuple[Files, bytes]:
        if self.random.random() < 0.2 * (1 - self.step / self.budget):
            return (), b""
        return view.responder.best(), b""


RULE = Forget
'''
COMMAND = "cachefleet simulate town --rule forget --json"


@pytest.mark.slow
def test_the_documented_rule_needs_only_its_own_file(tmp_path):
    package = copy_package(tmp_path)
    (package / "agents/rules/forget.py").write_text(FORGET, encoding="utf-8")

    done = subprocess.run(
        [sys.executable, "-m", *COMMAND.split()],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path)},
        capture_output=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    held = [tuple(rank - 1 for rank in files) for files in result["placements"].values()]
    assert load_scenario("town").game.is_equilibrium(held)
    assert result["harmful_moves"] > simulate("town").harmful_moves
