"""The control for `online`: the same learner, with no messages."""

from typing import ClassVar

from .online import Online


class Silent(Online):
    """Values a file only by the outcomes of the requests that it hears."""

    listens = False
    parameters: ClassVar = {}
    _local_parameters: ClassVar = {}
    trust = 0.0


RULE = Silent
