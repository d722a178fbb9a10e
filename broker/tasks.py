"""Running coroutines side by side."""

import asyncio
from collections.abc import Awaitable


async def race(*awaitables: Awaitable[object]) -> None:
    """Wait until one ends, then cancel the others and wait for them. Its error is raised as is."""
    tasks = [asyncio.ensure_future(awaitable) for awaitable in awaitables]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
    for task in done:
        task.result()


async def forever() -> None:
    """Wait until cancelled."""
    await asyncio.get_running_loop().create_future()
