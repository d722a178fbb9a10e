from pathlib import Path

import pytest


@pytest.fixture
def mgm():
    return str(Path(__file__).parents[3] / "examples" / "mgm.py")
