"""Ports that no other process can be given."""

from contextlib import ExitStack

from cachefleet.broker.local import reserved_port

_RESERVED = ExitStack()


def free_port():
    """Return a loopback port that stays this process's, even while a server on it restarts."""
    return _RESERVED.enter_context(reserved_port())
