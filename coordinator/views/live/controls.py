"""The one request that changes anything: a use of one of the page's controls.

Any site that a user has open can make the browser send a request to this machine. But it can't
choose the Origin header, and it can't send JSON without asking first, which we never grant. The
server has checked the host name, and its content security policy forbids framing the page.
"""

from collections.abc import Awaitable, Callable

from aiohttp import web
from pydantic import BaseModel, ConfigDict, ValidationError

from ....game.errors import InputError, ServiceError

UseControl = Callable[[str, str], Awaitable[str]]
"""Takes a control's name and value, and says what it did. It comes from outside the coordinator,
which never publishes."""

LARGEST_BODY = 4096


class _Use(BaseModel):
    model_config = ConfigDict(extra="forbid")

    control: str
    value: str = ""


async def answer(request: web.Request, use_control: UseControl) -> web.Response:
    """Pass on a request of our own page. The answer is a sentence for the page to show."""
    host = request.headers.get("Host")
    # A proxy in front may add TLS.
    if request.headers.get("Origin") not in (f"http://{host}", f"https://{host}"):
        return web.Response(status=403, text="Only the live page itself may use the controls.")
    if request.content_type != "application/json":
        return web.Response(status=415, text="Send application/json.")
    try:
        use = _Use.model_validate_json(await request.read())
    except web.HTTPRequestEntityTooLarge:
        return web.Response(status=413, text=f"That is longer than {LARGEST_BODY:,} bytes.")
    except (ValidationError, web.RequestPayloadError):
        return web.Response(status=400, text="Send a `control` and its `value`, both as text.")
    try:
        return web.Response(text=await use_control(use.control, use.value))
    except InputError as error:
        return web.Response(status=400, text=str(error))
    except ServiceError as error:
        return web.Response(status=503, text=str(error))
