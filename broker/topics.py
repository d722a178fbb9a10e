"""Topic names. Ids are percent-encoded, so no id can add a level or act as a wildcard."""

import hashlib
import re
from urllib.parse import quote, unquote

PRESENCES_OF_EVERY_RUN = "cachefleet/+/presence/+"
PROBE_TOPIC = "cachefleet/probe"
"""For trying out a broker. It belongs to no run, and no party subscribes to it."""
_LONGEST_LEVEL = 120


def escape(name: str) -> str:
    """Return a distinct name of ASCII letters, digits and `-_.~%` that is safe as a topic level."""
    escaped = quote(name, safe="", errors="backslashreplace")
    if len(escaped) <= _LONGEST_LEVEL:
        return escaped
    # Percent-encoding never yields "%%", so a shortened name can't meet a whole one.
    return f"{escaped[:90]}%%{hashlib.sha256(escaped.encode()).hexdigest()[:24]}"


def run_id_in(topic: str) -> str:
    """Return the id of the run that a topic belongs to, or its start if it was shortened."""
    return unquote(re.sub(r"(%\w?)?%%\w+$", "...", topic.split("/")[1]), errors="ignore")


class Topics:
    """The topics of one run."""

    def __init__(self, run_id: str) -> None:
        self.root = f"cachefleet/{escape(run_id)}/"
        self.control = self.root + "control"
        self.totals = self.root + "totals"

    def of(self, kind: str, station: str) -> str:
        """Return one of a station's topics, such as its `placement`, `status` or `requests`."""
        return f"{self.root}{kind}/{escape(station)}"

    def of_all(self, kind: str) -> str:
        """Return the filter for every station's topic of one kind."""
        return f"{self.root}{kind}/+"

    def between(self, kind: str, receiver: str, sender: str) -> str:
        """Return the `lock` or `guard` topic, on which one neighbour writes to another."""
        return f"{self.root}{kind}/{escape(receiver)}/{escape(sender)}"
