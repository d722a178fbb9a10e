"""A private broker for one run, in a child process on a free loopback port."""

import asyncio
import ctypes
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import AsyncExitStack, asynccontextmanager, contextmanager
from pathlib import Path

from ..game.errors import ServiceError
from .address import Address

KINDS = ("auto", "embedded", "mosquitto")
MOSQUITTO_CONF = Path(__file__).with_name("mosquitto.conf")
_STARTUP_SECONDS = 60
_PR_SET_PDEATHSIG = 1
_CREATE_NEW_PROCESS_GROUP = 0x200
# select() on Windows takes 512 sockets, and the coordinator and the page need some too.
_MOST_ON_WINDOWS = 480


def find_mosquitto() -> str | None:
    """Return Mosquitto's path. Packages put it in an `sbin`, which a user's PATH often lacks."""
    folders = os.pathsep.join(("/usr/sbin", "/usr/local/sbin", "/opt/homebrew/sbin"))
    return shutil.which("mosquitto") or shutil.which("mosquitto", path=folders)


def choose_kind(kind: str) -> str:
    """Resolve `auto` to Mosquitto where it is installed."""
    if kind != "auto":
        return kind
    return "mosquitto" if find_mosquitto() else "embedded"


@contextmanager
def reserved_port() -> Iterator[int]:
    """Yield a loopback port that nothing listens on, and that the system gives to nobody else.

    On Linux a server can still bind it, if it reuses addresses as servers do. Other systems don't
    allow that, so there the port is merely free.
    """
    with socket.socket() as holder:
        if sys.platform == "linux":
            holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", 0))
        port = int(holder.getsockname()[1])
        if sys.platform != "linux":
            holder.close()
        yield port


def allow_descriptors(count: int) -> None:
    """Raise the limit on open files for this many connections, here and in a child broker."""
    if sys.platform == "win32":
        if count > _MOST_ON_WINDOWS:
            raise ServiceError(
                f"On Windows one process can run {_MOST_ON_WINDOWS} stations, not {count:,}. Split "
                "the fleet with `agent --shard`, or use `simulate`."
            )
        return
    import resource

    needed = count + 200
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY or soft >= needed:
        return
    try:
        resource.setrlimit(resource.RLIMIT_NOFILE, (needed, hard))
    except (ValueError, OSError):
        raise ServiceError(
            f"{count:,} stations need {needed:,} open files, but the limit is {hard:,}. Raise it "
            "with `ulimit -n`, split the fleet with `agent --shard`, or use `simulate`."
        ) from None


@asynccontextmanager
async def private_broker(
    kind: str, warn: Callable[[str], object]
) -> AsyncIterator[tuple[Address, str]]:
    """Run a broker of any of KINDS, and yield its address and the kind that it came to be."""
    async with AsyncExitStack() as stack:
        chosen = choose_kind(kind)
        try:
            address = await stack.enter_async_context(local_broker(chosen))
        except (ServiceError, OSError) as error:
            # As under an AppArmor profile that lets Mosquitto read no configuration but its own.
            if (kind, chosen) != ("auto", "mosquitto"):
                raise
            warn(f"Mosquitto is installed, but failed. {error}")
            chosen = "embedded"
            address = await stack.enter_async_context(local_broker(chosen))
        yield address, chosen


@asynccontextmanager
async def local_broker(kind: str, port: int | None = None) -> AsyncIterator[Address]:
    """Run an `embedded` or `mosquitto` broker, which never outlives this process."""
    with reserved_port() as free, tempfile.TemporaryDirectory(prefix="cachefleet-") as folder:
        address = Address("127.0.0.1", port or free)
        log = Path(folder) / "broker.log"
        with log.open("wb") as output:
            process = subprocess.Popen(
                _command(kind, address.port, Path(folder)),
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                # Ctrl-C is ours to handle: the broker must stay until the stations have left.
                start_new_session=True,
                creationflags=_CREATE_NEW_PROCESS_GROUP if sys.platform == "win32" else 0,
                preexec_fn=_die_with_parent(),
            )
        with process:
            try:
                await _wait_until_listening(process, address, log)
                yield address
            finally:
                process.kill()


def _command(kind: str, port: int, folder: Path) -> list[str]:
    if kind == "embedded":
        return [sys.executable, "-P", "-m", f"{__package__}.embedded", str(port)]
    mosquitto = find_mosquitto()
    if mosquitto is None:
        raise ServiceError("Mosquitto isn't installed. Install it, or use --broker embedded.")
    settings = MOSQUITTO_CONF.read_text().replace("listener 1883", f"listener {port} 127.0.0.1")
    # Started as root, Mosquitto would change user, which cancels its death with the parent.
    (folder / "mosquitto.conf").write_text(settings + "user root\n")
    return [mosquitto, "-c", str(folder / "mosquitto.conf")]


def _die_with_parent() -> Callable[[], object] | None:
    if sys.platform != "linux":
        return None
    prctl = ctypes.CDLL(None).prctl
    return lambda: prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


async def _wait_until_listening(
    process: subprocess.Popen[bytes], address: Address, log: Path
) -> None:
    deadline = asyncio.get_running_loop().time() + _STARTUP_SECONDS
    while process.poll() is None and asyncio.get_running_loop().time() < deadline:
        try:
            socket.create_connection((address.host, address.port), timeout=1).close()
        except OSError:
            await asyncio.sleep(0.02)
        else:
            return
    raise ServiceError(f"The broker didn't start: {log.read_text(errors='replace')[-500:].strip()}")
