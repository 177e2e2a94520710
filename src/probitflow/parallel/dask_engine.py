"""Runs tasks on a Dask cluster. Dask itself runs a lost worker's tasks again."""

import logging
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import distributed

import probitflow
from probitflow.parallel.engine import (
    ClusterError,
    Combine,
    Hosted,
    Partition,
    require_version,
    run_all,
    run_and_combine,
    shares,
)
from probitflow.parallel.threads import available_cores

_CONNECT_SECONDS = 4
_RECOVERY_SECONDS = 60
_FAN_IN = 8  # answers that one worker, or the coordinator, adds up
_ATTEMPTS = 3


@contextmanager
def connected(cluster: Any, workers: int | None, partition: Partition) -> Iterator["DaskEngine"]:
    """`cluster` is "local", a scheduler's address, or a Client, which is left open."""
    with ExitStack() as stack:
        if cluster == "local":
            cluster = stack.enter_context(
                distributed.LocalCluster(
                    n_workers=workers or available_cores(),
                    threads_per_worker=1,
                    host="127.0.0.1",
                    dashboard_address=None,
                    scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
                    memory_limit=None,
                    silence_logs=logging.ERROR,
                )
            )
        client = cluster
        if not isinstance(cluster, distributed.Client):
            try:
                client = distributed.Client(cluster, timeout=_CONNECT_SECONDS, set_as_default=False)
            except (OSError, TypeError, ValueError) as error:
                raise ClusterError(
                    f"No Dask scheduler answers at {cluster} ({error}). "
                    "Start one with `dask scheduler`, or use local or mpi."
                ) from None
            stack.enter_context(client)
        yield DaskEngine(client, partition)


def _version() -> str:
    return probitflow.__version__


def _same(value: Any) -> Any:
    return value


@dataclass(frozen=True)
class _Whole:
    """Keeps Dask from searching a value for tasks and collections."""

    value: Any


class DaskEngine:
    least_seconds, shares_as_it_goes = 0.01, False

    def __init__(self, client: distributed.Client, partition: Partition) -> None:
        self.client, self.partition = client, partition
        self.find_workers(_CONNECT_SECONDS)

    def find_workers(self, seconds: float) -> None:
        try:
            self.client.wait_for_workers(1, timeout=seconds)
        except TimeoutError:
            raise ClusterError(
                "The Dask scheduler has no workers. Start some with `dask worker ADDRESS`."
            ) from None
        versions = self.client.run(_version, on_error="return")
        require_version(
            {
                address: version if isinstance(version, str) else f"missing ({version})"
                for address, version in versions.items()
                if not isinstance(version, OSError)  # it has just left
            }
        )
        threads = sorted(self.client.nthreads().items())
        self.places = [address for address, count in threads for _ in range(count)]
        self.workers = len(self.places)

    def host(self, thing: object) -> Hosted:
        return _Remote(self, (_Kept(self.client, thing),))


class _Kept:
    """A value on every worker. It is sent when first needed, and again if all copies are lost."""

    def __init__(self, client: distributed.Client, value: Any) -> None:
        self._client, self.value, self._future = client, value, None

    @property
    def future(self) -> Any:
        if self._future is None or self._future.status != "finished":
            (self._future,) = self._client.scatter([_Whole(self.value)], hash=False, direct=False)
        return self._future


def _call(run: Callable[..., Any], method: str, work: _Whole, *kept: _Whole) -> Any:
    thing, *arguments = (each.value for each in kept)
    return _Whole(run(thing, method, arguments, *work.value))


def _combine(combine: Combine, *answers: _Whole) -> _Whole:
    return _Whole(combine([answer.value for answer in answers]))


@dataclass(frozen=True)
class _Remote:
    engine: DaskEngine
    kept: tuple[_Kept, ...]

    def bind(self, value: Any) -> Hosted:
        return _Remote(self.engine, (*self.kept, _Kept(self.engine.client, value)))

    def map(self, method: str, common: Any, tasks: Sequence[Any]) -> Iterator[Any]:
        round_size = 4 * self.engine.workers  # so that progress shows, and checkpoints are made
        for start in range(0, len(tasks), round_size):
            some = tasks[start : start + round_size]
            for answers in self._gather(run_all, method, common, some, None):
                yield from answers

    def total(self, method: str, common: Any, tasks: Sequence[Any], combine: Combine) -> Any:
        return combine(self._gather(run_and_combine, method, common, tasks, combine))

    def _gather(
        self,
        run: Callable[..., Any],
        method: str,
        common: Any,
        tasks: Sequence[Any],
        combine: Combine | None,
    ) -> list[Any]:
        engine, client, more = self.engine, self.engine.client, [combine] if combine else []
        if len(tasks) == 1 and engine.partition == "auto":  # not worth a message
            thing, *bound = (each.value for each in self.kept)
            return [run(thing, method, [*bound, common], tasks, *more)]
        for _ in range(_ATTEMPTS):
            try:
                held = [each.future for each in self.kept]
                shared = _Whole(common)
                if engine.workers > _FAN_IN:  # the workers then fetch it from each other
                    shared = client.submit(_same, shared, pure=False)
                placed = zip(engine.places, shares(tasks, engine.workers), strict=True)
                futures = [
                    client.submit(
                        _call, run, method, _Whole((share, *more)), *held, shared,
                        pure=False, workers=[place], allow_other_workers=True,
                    )
                    for place, share in placed
                    if share
                ]  # fmt: skip
                while combine and len(futures) > _FAN_IN:
                    futures = [
                        client.submit(_combine, combine, *futures[at : at + _FAN_IN], pure=False)
                        for at in range(0, len(futures), _FAN_IN)
                    ]
                return [answer.value for answer in client.gather(futures)]
            except (CancelledError, distributed.KilledWorker, OSError) as error:
                failure = error
                if client.status != "running":
                    break
                engine.find_workers(_RECOVERY_SECONDS)
        raise ClusterError(
            f"The Dask cluster failed ({failure!r}). Check its logs, and go on with --resume."
        )
