"""The web server: the live page, `/healthz` and `/metrics`. It is read-only but for controls."""

import asyncio
import ipaddress
import json
import logging
import math
import secrets
import socket
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager

from aiohttp import web
from aiohttp.http import HttpProcessingError

from ....broker.tasks import race
from ....game.errors import ServiceError
from ..document import live_page
from ..scene import scene_of
from . import controls, metrics
from .run import LiveRun, Throttled

_Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]
_LAST_LOOK_SECONDS, _OTHER_BROWSERS_SECONDS = 3.0, 0.5
_HEADERS = {
    "Cache-Control": "no-store",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


def listen(host: str, port: int) -> socket.socket:
    """Return a listening socket. Port 0 picks a free one."""
    try:
        family, *_, address = min(socket.getaddrinfo(host, port, type=socket.SOCK_STREAM))
        return socket.create_server(address, family=family)
    except (OSError, UnicodeError) as error:
        why = (getattr(error, "strerror", None) or "not a host name").partition(" (")[0]
        raise ServiceError(
            f"The live page can't listen on {host} port {port}: {why}. "
            "Choose another --web-port (0 picks a free one) or --web-host."
        ) from None


class WebServer:
    """Serves one run on `listener`, which stays open between calls of `serving`.

    The page has controls only if it is given `use_control`.
    """

    def __init__(
        self,
        run: LiveRun,
        listener: socket.socket,
        host: str,
        use_control: controls.UseControl | None = None,
    ) -> None:
        self._run, self._listener, self._use_control = run, listener, use_control
        address, port = listener.getsockname()[:2]
        self._loopback = ipaddress.ip_address(address).is_loopback
        self._host = host.lower()
        shown = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(address, address)
        self.url = f"http://[{shown}]:{port}/" if ":" in shown else f"http://{shown}:{port}/"
        self._token = secrets.token_hex(8)
        self._page, self._policy = live_page()
        offered = {"controls": True} if use_control else {}
        self._scene = _encode(scene_of(run.scenario) | {"run": self._token} | offered)
        run.history.prepare()
        self._state = Throttled(self._describe)
        self._files = Throttled(self._list_files)
        self._metrics = Throttled(metrics.Metrics(run).render)
        self._polled_at = -math.inf
        self._end_seen = asyncio.Event()
        self.watched = False
        """Whether a browser was watching when `serving` last ended."""

    @asynccontextmanager
    async def serving(self) -> AsyncIterator[None]:
        """Answer requests, on the running event loop."""
        self._state.expire()
        self._files.expire()
        self._metrics.expire()
        app = web.Application(middlewares=[self._guard], client_max_size=controls.LARGEST_BODY)
        app.router.add_get("/", self._get_page)
        app.router.add_get("/api/scene", self._get_scene)
        app.router.add_get("/api/state", self._get_state)
        app.router.add_get("/api/station/{number:[0-9]{1,9}}", self._get_station)
        app.router.add_get("/api/files/{since:[0-9]{1,18}}", self._get_files)
        app.router.add_get("/healthz", self._get_health)
        app.router.add_get("/metrics", self._get_metrics)
        if self._use_control is not None:
            app.router.add_post("/api/control", self._post_control)
        log = logging.getLogger(__name__)
        log.addFilter(_is_our_fault)
        runner = web.AppRunner(app, access_log=None, logger=log, shutdown_timeout=0.1)
        await runner.setup()
        try:
            await web.SockSite(runner, self._listener.dup()).start()
            yield
        finally:
            self.watched = time.monotonic() - self._polled_at < _LAST_LOOK_SECONDS
            await runner.cleanup()

    async def last_look(self) -> None:
        """Wait a moment for browsers to fetch the final verdict."""
        await race(self._end_seen.wait(), asyncio.sleep(_LAST_LOOK_SECONDS))
        await asyncio.sleep(_OTHER_BROWSERS_SECONDS)

    @web.middleware
    async def _guard(self, request: web.Request, handler: _Handler) -> web.StreamResponse:
        # Another site can point its own name at 127.0.0.1, but can't make a browser send ours.
        # This stops DNS rebinding. Off loopback, as in a container, our names are unknown.
        if self._loopback and not self._is_our_name(request.headers.get("Host", "")):
            raise web.HTTPForbidden(text=f"This page answers only to localhost: open {self.url}\n")
        response = await handler(request)
        response.headers.update(_HEADERS | {"Content-Security-Policy": self._policy})
        return response

    def _is_our_name(self, header: str) -> bool:
        name = header[1:].partition("]")[0] if header[:1] == "[" else header.partition(":")[0]
        try:
            ipaddress.ip_address(name)
        except ValueError:
            return name.lower() in ("", "localhost", self._host)
        return True

    async def _get_page(self, _: web.Request) -> web.Response:
        return web.Response(text=self._page, content_type="text/html")

    async def _get_scene(self, _: web.Request) -> web.Response:
        return web.json_response(body=self._scene)

    async def _get_state(self, _: web.Request) -> web.Response:
        self._polled_at = time.monotonic()
        if self._run.result is not None:
            self._end_seen.set()
        return web.json_response(body=self._state())

    async def _get_files(self, request: web.Request) -> web.Response:
        """Large caches are no part of the state. A page asks for what they have changed."""
        held = self._run.history.held
        changes = held.since(int(request.match_info["since"]))
        if changes is None:
            return web.json_response(body=self._files())
        return web.json_response(body=_encode({"serial": held.serial, "changes": changes}))

    def _list_files(self) -> bytes:
        held = self._run.history.held
        return _encode({"serial": held.serial, "files": held.lists()})

    async def _get_station(self, request: web.Request) -> web.Response:
        station = int(request.match_info["number"])
        if station >= len(self._run.scenario.ids):
            raise web.HTTPNotFound
        return web.json_response(self._run.station(station))

    async def _get_health(self, _: web.Request) -> web.Response:
        if self._run.result is not None:
            return web.json_response({"status": "ended"})
        if self._run.coordinator.online:
            return web.json_response({"status": "ok"})
        return web.json_response({"status": "no broker"}, status=503)

    async def _get_metrics(self, _: web.Request) -> web.Response:
        return web.Response(body=self._metrics(), headers={"Content-Type": metrics.CONTENT_TYPE})

    async def _post_control(self, request: web.Request) -> web.Response:
        assert self._use_control is not None
        # Off loopback, `_guard` lets any name read. None but ours may change the fleet.
        if not self._is_our_name(request.headers.get("Host", "")):
            why = "The controls answer only to localhost, an IP address or the --web-host name."
            return web.Response(status=403, text=why)
        return await controls.answer(request, self._use_control)

    def _describe(self) -> bytes:
        run, history = self._run, self._run.history
        frame = run.frame()
        state = (
            {"harmful": 0, "traffic": None}
            | vars(frame)
            | {
                "run": self._token,
                "files": None
                if run.scenario.large_caches and run.result is None
                else history.files,
                "moved": history.moves,
                **history.by_station(),
                **history.scale(),
                "chart": history.chart(max(frame.t, history.t)),
                "ended": run.result is not None,
            }
        )
        if run.result is not None:  # the server may be gone by the time that a station is clicked
            state["recent"] = {station: list(moves) for station, moves in history.recent.items()}
        return _encode(state)


def _is_our_fault(entry: logging.LogRecord) -> bool:
    """A malformed or abandoned request has no place among the fleet's logs."""
    error = entry.exc_info[1] if entry.exc_info else None
    return not isinstance(error, HttpProcessingError | ConnectionError)


def _encode(value: object) -> bytes:
    return json.dumps(value, separators=(",", ":")).encode()
