"""Small building blocks for the event loop."""

import asyncio
import contextlib
from collections.abc import Awaitable


async def first_to_end(*jobs: Awaitable[object]) -> None:
    """Run the jobs until one returns or raises, and cancel the others."""
    tasks = [asyncio.ensure_future(job) for job in jobs]
    try:
        await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        ended = next(task for task in tasks if task.done())
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
    ended.result()


async def within(limit_s: float, job: Awaitable[object]) -> None:
    """Wait for the job, and give it up quietly after ``limit_s``."""
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(limit_s):
            await job
