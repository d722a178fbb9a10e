import gc
import inspect
import sys

import pytest

_OUTSIDE = ("subprocess.Popen", "os.fork", "socket.connect")
_reached = []


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="leave out the tests marked slow")


def pytest_configure(config):
    if config.getoption("quick"):
        config.option.markexpr = "not slow and not docker"
        sys.addaudithook(_note_reaching_outside)


def pytest_collection_finish():
    # The collector would otherwise scan every imported module and test again and again.
    gc.freeze()
    _reached.clear()


@pytest.fixture(autouse=True)
def forget_temporary_modules(tmp_path_factory):
    """Or a later test's `helper` would be the one that an earlier test imported."""
    before, folder = set(sys.modules), str(tmp_path_factory.getbasetemp())
    yield
    for name in sys.modules.keys() - before:
        if folder in str(inspect.getattr_static(sys.modules[name], "__spec__", None)):
            del sys.modules[name]


@pytest.hookimpl(wrapper=True)
def pytest_runtest_teardown():
    """Under --quick, fail a test that has started a process or made a connection."""
    outcome = yield
    reached, _reached[:] = set(_reached), []
    assert not reached, f"this test needs @pytest.mark.slow, as it uses {', '.join(reached)}"
    return outcome


def _note_reaching_outside(event, arguments):
    # matplotlib asks fc-list for the fonts, the first time that it runs on a machine.
    if event in _OUTSIDE and "fc-list" not in arguments:
        _reached.append(event)
