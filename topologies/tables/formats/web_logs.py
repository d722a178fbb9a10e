"""A web server's log, in the Common or Combined Log Format."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from ..dates import in_iso_form
from ..table import Record, Table

_REQUEST = re.compile(r'\[([^\]\n]+)\] "([A-Z]+) (\S+)[^"\n]*" (\d{3}) (\d*)')
# What one response carried is often not its file's size, so that column has no usual name of one.
_HEADER = ["url", "client", "time", "method", "status", "response_bytes"]


def is_web_log(head: str) -> bool:
    """Say whether a text starts as such a log does."""
    return any(_REQUEST.search(line) for line in head[:8192].split("\n")[:3])


def web_log_table(path: Path, lines: Iterable[str]) -> Table:
    """Return the requests that a cache could have served, with their times in ISO 8601."""
    table = Table(path, "a web server's log", _HEADER, _requests(lines), is_log=True)
    table.notes.append("only GET requests with a status under 400 are counted")
    return table


def _requests(lines: Iterable[str]) -> Iterator[Record]:
    written = time = ""
    for number, line in enumerate(lines, 1):
        found = _REQUEST.search(line)
        if found is None and line.strip():
            yield number, [""] * len(_HEADER)
        elif found and found[2] == "GET" and found[4] < "400":
            if found[1] != written:
                written, time = found[1], in_iso_form(found[1])
            # The client, its identity and its user name; a virtual host can come before them.
            client = line[: found.start()].split()[-3:] or [""]
            yield number, [found[3], client[0], time, found[2], found[4], found[5]]
