"""Units of time and length."""

from typing import Literal

TimeUnit = Literal["s", "min", "h"]
LengthUnit = Literal["m", "km", "ft", "mi"]

PER_HOUR: dict[str, float] = {"s": 3600.0, "min": 60.0, "h": 1.0}
KILOMETRES: dict[str, float] = {"m": 0.001, "km": 1.0, "ft": 0.0003048, "mi": 1.609344}


def from_minutes(minutes: float, unit: str) -> float:
    return minutes * (PER_HOUR[unit] / 60.0)
