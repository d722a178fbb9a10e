"""A log entry as one line for people."""

import unicodedata
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from ..topologies.settings.durations import format_duration
from ..topologies.tables.findings import printable

COLUMNS = 120
"""A station's info lines fit in so many. Its JSON entries leave nothing out."""
_PLAIN, _DIM, _BOLD, _RED, _GREEN, _YELLOW, _CYAN = "0", "2", "1", "31", "32", "33", "36"
_SHOWN_APART = {"t", "time", "station", "event", "level"}
_MOST_LISTED = (12, 6, 4, 3, 2, 1)
_SHORTEST_NAME = 14

_Entry = Mapping[str, Any]
_Part = tuple[str, str]
"""A colour, and some words."""
_Lister = Callable[[Sequence[object]], str]


def render(entry: _Entry, width: int, colour: bool) -> str:
    """Return one line: the time, who speaks in a column of `width`, and what happened."""
    speaker = printable(entry.get("station", "coordinator")).ljust(width)
    head = [(_DIM, f"{entry['t']:9.2f}s"), (_CYAN if "station" in entry else _BOLD, speaker)]
    words = _WORDINGS.get(entry["event"], _in_general)
    bounded = "station" in entry and entry["level"] == "info"
    for most in _MOST_LISTED:
        parts = head + words(entry, _lister(most))
        if not bounded or _columns("  ".join(text for _, text in parts)) <= COLUMNS:
            break
    else:
        parts = _cut_to_fit(head + words(entry, _lister(1, _SHORTEST_NAME)))
    return "  ".join(f"\x1b[{code}m{text}\x1b[0m" if colour else text for code, text in parts)


def _moved(entry: _Entry, listed: _Lister) -> list[_Part]:
    parts = [(_RED, f"dropped {listed(entry['dropped'])}")] if entry["dropped"] else []
    parts += [(_GREEN, f"took {listed(entry['took'])}")] if entry["took"] else []
    parts.append((_PLAIN, f"gain {_gain(entry['gain'])}"))
    if entry["because"]:
        parts.append((_DIM, f"after news from {listed(entry['because'])}"))
    return parts


def _misjudged(entry: _Entry, listed: _Lister) -> list[_Part]:
    gains = f"gain {_gain(entry['actual'])}, not {_gain(entry['expected'])}"
    news = f"heard {listed(entry['neighbours'])} {format_duration(entry['late'])} late"
    return [
        (_YELLOW, f"misjudged its move at {entry['moved_at']:.2f}s"),
        (_RED if entry["actual"] < 0 else _PLAIN, gains),
        (_DIM, news),
    ]


def _kept(entry: _Entry, listed: _Lister) -> list[_Part]:
    parts = [(_GREEN, f"kept {listed(entry['took'])}")]
    parts += [(_RED, f"dropped {listed(entry['dropped'])}")] if entry["dropped"] else []
    parts.append((_PLAIN, printable(entry["why"])))
    return parts + ([(_DIM, f"(+{entry['untold']:,} changes)")] if entry.get("untold") else [])


def _serving(entry: _Entry, listed: _Lister) -> list[_Part]:
    parts = [(_BOLD, f"hit ratio {entry['hit_ratio']:.3f} of {entry['requests']:,}")]
    if (age := entry["news_age"]) is None:
        parts.append((_YELLOW, "no news"))
    else:
        slowest = f", slowest from {listed([entry['slowest']])}" if age else ""
        parts.append((_PLAIN, f"news {format_duration(age)} old{slowest}"))
    return parts + ([] if entry["trust"] is None else [(_PLAIN, f"trust {entry['trust']:.2f}")])


def _in_general(entry: _Entry, listed: _Lister) -> list[_Part]:
    tone = {"warning": _YELLOW, "debug": _DIM}.get(entry["level"], _PLAIN)
    event = _GREEN if entry["event"] == "converged" else tone, printable(entry["event"])
    details = (_detail(key, entry[key], listed) for key in entry if key not in _SHOWN_APART)
    return [event, *((_PLAIN, detail) for detail in details)]


_WORDINGS = {"moved": _moved, "misjudged": _misjudged, "kept": _kept, "serving": _serving}


def _gain(gain: float) -> str:
    return f"{gain:+.5f}" if abs(gain) >= 1e-5 else f"{gain:+.1e}"


def _detail(key: str, value: object, listed: _Lister) -> str:
    if isinstance(value, list):
        value = listed(value)
    elif isinstance(value, float):
        value = format_duration(value) if key == "delay" else f"{value:.6f}"
    if key in ("value", "suggestion", "description", "neighbour", "faults", "why", "name"):
        return printable(value)
    return f"{key.replace('_', ' ')} {printable(value)}"


def _lister(most: int, longest: int | None = None) -> _Lister:
    def listed(items: Sequence[object]) -> str:
        names = [printable(item) for item in items[:most]]
        names = [_clipped(name, longest) for name in names] if longest else names
        more = f" and {len(items) - most} more" if len(items) > most else ""
        return (", ".join(names) or "nothing") + more

    return listed


def _cut_to_fit(parts: list[_Part]) -> list[_Part]:
    fitting, room = [], COLUMNS
    for code, text in parts:
        if room > 0:
            fitting.append((code, _clipped(text, room)))
        room -= _columns(text) + 2
    return fitting


def _clipped(text: str, room: int) -> str:
    if _columns(text) <= room:
        return text
    text = text[: room - 1]
    while _columns(text) >= room:
        text = text[:-1]
    return f"{text}…"


def _columns(text: str) -> int:
    """A terminal gives two columns to each character of Chinese, Japanese and Korean."""
    if text.isascii():
        return len(text)
    return sum(1 + (unicodedata.east_asian_width(letter) in "WF") for letter in text)
