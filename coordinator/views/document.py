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

from ..result import SCORES
from .fold.history import Json
from .fold.request_history import PAGE_KEYS

_PAGE = Path(__file__).parent / "page"
_VIEWS = ("common", "map", "chart", "grid", "station", "popularity", "requests", "dashboard")


def live_page() -> tuple[str, str]:
    """Return the page that asks its server for news, and its content security policy."""
    page, policy = _assemble(["controls", "live"], "connect-src 'self'", "cachefleet", "", "")
    return page, f"{policy}; frame-ancestors 'none'"


def report_page(runs: list[Json], summary: str) -> str:
    """Return a page that holds these replays, and needs nothing else.

    The `summary` is for a browser that runs no scripts.
    """
    packed = gzip.compress(json.dumps(runs, separators=(",", ":")).encode(), 6, mtime=0)
    title = f"{', '.join(run['label'] for run in runs)} · cachefleet report"
    data = base64.b64encode(packed).decode()
    return _assemble(["sequence", "report"], "connect-src 'none'", title, summary, data)[0]


def _assemble(
    own: list[str], connections: str, title: str, summary: str, data: str
) -> tuple[str, str]:
    style = _read("style.css") + (_read("controls.css") if "controls" in own else "")
    ratios = [{"key": PAGE_KEYS[each.name], "label": each.label} for each in SCORES]
    head = f'"use strict";\nconst RATIOS = {json.dumps(ratios)};'
    script = "\n".join((head, *(_read(f"{name}.js") for name in (*_VIEWS, *own))))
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
