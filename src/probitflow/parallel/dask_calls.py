"""Calls Dask workers at once, without making tasks.

A task waits in several of Dask's queues of messages, for longer than a block of origins takes. A
call does not, but nobody repeats it if it fails, so the caller then falls back on tasks.
A call goes straight to a worker that can be reached from here, and otherwise by the scheduler,
which takes about ten milliseconds more.
"""

import asyncio
import logging
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from distributed.protocol.pickle import dumps

_SECONDS_TO_REACH = 2.0  # a firewall may never answer
_SECONDS_BETWEEN_LOOKS = 1.0  # Dask would try to reach a lost worker for half a minute


class Call(NamedTuple):
    address: str
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    keys: list[str]  # of values that the worker holds, which follow the arguments


def call_all(client: Any, calls: Sequence[Call], in_reach: dict[str, bool]) -> list[Any] | None:
    """None if any call fails, for whatever reason. `in_reach` keeps what is found, by address."""
    answers: list[Any] | None = client.sync(_call_all, client, calls, in_reach)
    return answers


async def _call_all(
    client: Any, calls: Sequence[Call], in_reach: dict[str, bool]
) -> list[Any] | None:
    async def answer(call: Call) -> Any:
        if call.address not in in_reach:
            in_reach[call.address] = await _can_reach(client, call.address)
        if not in_reach[call.address]:
            return (await client.run(_answer, call, workers=[call.address]))[call.address]
        # The message that `client.run` has the scheduler pass on. A failure raises.
        reply = await client.rpc(call.address).run(function=dumps(_answer), args=dumps((call,)))
        return reply["result"]

    waiting = {asyncio.ensure_future(answer(call)): call.address for call in calls}
    answers = asyncio.gather(*waiting, return_exceptions=True)
    while not (await asyncio.wait([answers], timeout=_SECONDS_BETWEEN_LOOKS))[0]:
        present = await client.nthreads()
        for each, address in waiting.items():
            if address not in present:
                each.cancel()
    return None if any(isinstance(each, BaseException) for each in await answers) else await answers


async def _can_reach(client: Any, address: str) -> bool:
    if client.direct_to_workers is False:
        return False
    try:
        await asyncio.wait_for(client.rpc(address).identity(), _SECONDS_TO_REACH)
    except OSError:  # which a timeout is too
        return False
    return True


async def _answer(call: Call, dask_worker: Any) -> Any:
    logging.getLogger("distributed.worker").addFilter(_is_news)
    arguments = [*call.arguments, *(dask_worker.data[key] for key in call.keys)]
    return await asyncio.get_running_loop().run_in_executor(
        dask_worker.executor, call.function, *arguments
    )


def _is_news(record: logging.LogRecord) -> bool:
    """A worker would log each of these calls."""
    return record.levelno > logging.INFO or record.args != (_answer.__name__,)
