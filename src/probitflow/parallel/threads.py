"""Runs tasks on threads. The tasks release the GIL themselves."""

import os
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, Self

from probitflow.parallel.engine import Combine, Hosted, Partition


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@dataclass(frozen=True)
class _Local:
    thing: object
    pool: ThreadPoolExecutor | None
    bound: tuple[Any, ...] = ()

    def bind(self, value: Any) -> Hosted:
        return _Local(self.thing, self.pool, (*self.bound, value))

    def map(self, method: str, common: Any, tasks: Sequence[Any]) -> Iterator[Any]:
        work = partial(getattr(self.thing, method), *self.bound, common)
        return (
            map(work, tasks) if self.pool is None or len(tasks) == 1 else self.pool.map(work, tasks)
        )

    def total(
        self,
        method: str,
        common: Any,
        tasks: Sequence[Any],
        combine: Combine,
    ) -> Any:
        answers = self.map(method, common, tasks)
        return reduce(lambda so_far, answer: combine([so_far, answer]), answers)


class Threads:
    least_seconds = 0.0004

    def __init__(self, workers: int | None = None, partition: Partition = "auto") -> None:
        self.workers, self.partition = workers or available_cores(), partition
        self._pool = ThreadPoolExecutor(self.workers, "probitflow") if self.workers > 1 else None

    def host(self, thing: object) -> Hosted:
        return _Local(thing, self._pool)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)
