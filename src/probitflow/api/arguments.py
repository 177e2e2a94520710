"""Checks on the arguments that the public functions share."""

from numbers import Integral, Real
from typing import Literal

from probitflow.common.errors import InputError
from probitflow.model.model import Model
from probitflow.parallel.engine import WAIT_SECONDS

_SEED_COUNT = 2**63
# So far apart that no seed a user is likely to give shares its noise with another's side run.
_SEED_OFFSETS = {"search": _SEED_COUNT // 2, "today": _SEED_COUNT // 4, "fit": _SEED_COUNT // 8}


def whole_number(name: str, value: object, least: int) -> int:
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) < _SEED_COUNT
    ):
        raise InputError(f"{name} is {value!r}. Give a whole number from {least} to 2^63 - 1.")
    return int(value)


def chosen_seed(model: Model, seed: int | None) -> int:
    return model.settings.solver.seed if seed is None else whole_number("seed", seed, 0)


def side_seed(seed: int, purpose: Literal["search", "today", "fit"]) -> int:
    """For the runs that prepare a result, which is then solved on fresh draws."""
    return (seed + _SEED_OFFSETS[purpose]) % _SEED_COUNT


def chosen_workers(workers: int | None) -> int | None:
    return None if workers is None else whole_number("workers", workers, 1)


def chosen_wait(wait: object) -> float:
    if wait is None:
        return WAIT_SECONDS
    if isinstance(wait, bool) or not isinstance(wait, Real) or not float(wait) >= 0:
        raise InputError(f"wait is {wait!r}. Give a number of seconds, 0 or more.")
    return float(wait)
