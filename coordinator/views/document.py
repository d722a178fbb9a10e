"""One HTML document from the files in page/. The live page and the report share their views.

The views draw on plain canvases, with no build step. The charting libraries that pip can install
weigh megabytes in every report, or bring large dependencies with them.
"""

import base64
import gzip
import hashlib
import html
import json
from pathlib import Path
from string import Template

from .fold.history import Json

_PAGE = Path(__file__).parent / "page"
_VIEWS = ("common", "map", "chart", "grid", "station", "requests", "dashboard")


def live_page() -> tuple[str, str]:
    """Return the page that asks its server for news, and its content security policy."""
    page, policy = _assemble(["live"], "connect-src 'self'", "cachefleet", "", "")
    return page, f"{policy}; frame-ancestors 'none'"


def report_page(runs: list[Json]) -> str:
    """Return a page that holds these replays, and needs nothing else."""
    packed = gzip.compress(json.dumps(runs, separators=(",", ":")).encode(), 6, mtime=0)
    title = f"{', '.join(run['label'] for run in runs)} · cachefleet report"
    summary = " ".join(
        f"{run['label']}: {last['verdict']['title']}"
        + (
            f". {last['verdict']['detail']}"
            if "traffic" in last
            else f", hit probability {last['hit']:.6f}."
        )
        for run in runs
        for last in run["frames"][-1:]
    )
    data = base64.b64encode(packed).decode()
    return _assemble(["sequence", "report"], "connect-src 'none'", title, summary, data)[0]


def _assemble(
    own: list[str], connections: str, title: str, summary: str, data: str
) -> tuple[str, str]:
    style = _read("style.css")
    script = "\n".join(('"use strict";', *(_read(f"{name}.js") for name in (*_VIEWS, *own))))
    policy = (
        f"default-src 'none'; script-src {_hash(script)}; style-src {_hash(style)}; "
        f"img-src data:; {connections}; base-uri 'none'; form-action 'none'"
    )
    page = Template(_read("index.html")).substitute(
        policy=policy,
        title=html.escape(title),
        summary=html.escape(summary),
        style=style,
        script=script,
        data=data,
    )
    return page, policy


def _read(name: str) -> str:
    return (_PAGE / name).read_text(encoding="utf-8")


def _hash(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
