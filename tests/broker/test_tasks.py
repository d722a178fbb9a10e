import asyncio
import subprocess
import sys

import pytest

from cachefleet.broker.tasks import run_on_new_loop

NEVER_ANSWERED = """
import asyncio, threading
from cachefleet.broker.tasks import race, run_on_new_loop
run_on_new_loop(race(asyncio.to_thread(threading.Event().wait), asyncio.sleep(0.1)))
"""


@pytest.mark.slow
def test_a_call_that_never_returns_does_not_keep_the_process():
    done = subprocess.run([sys.executable, "-c", NEVER_ANSWERED], capture_output=True, timeout=120)
    assert (done.returncode, done.stderr) == (0, b"")


def test_a_call_in_a_thread_gives_its_result_or_its_error():
    assert run_on_new_loop(asyncio.to_thread(int, "ff", base=16)) == 255
    with pytest.raises(ValueError, match="invalid literal"):
        run_on_new_loop(asyncio.to_thread(int, "ff"))
