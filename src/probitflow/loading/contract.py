"""The loading contract: link times and demands in, flows out."""

from typing import Protocol

from probitflow.loading.routing import Routing
from probitflow.model.arrays import Floats

# Means over the draws of one loading: "flows" by link, and least perceived "costs" by pair. With
# tolls there are also the `PAYMENTS` of each band of value of time.
Measures = dict[str, Floats]
PAYMENTS = ("paid", "paid_in_time", "paying")


class Loader(Protocol):
    """A sample depends on its arguments, the seed and the last `arrange`, and on nothing else."""

    routing: Routing
    lanes: int  # draws come in multiples of this

    def arrange(self, times: Floats) -> None:
        """Prepare for times near these. It is for speed, but may decide exact ties."""

    def sample(
        self, times: Floats, demand: Floats, step: int, draws: int, surcharge: Floats | None = None
    ) -> Measures:
        """Load with `draws` for each origin. Equal steps use the same noise.

        `surcharge` is time that each link costs every driver, besides what they perceive.
        """


def split(count: int, parts: int) -> list[range]:
    return [range(count * part // parts, count * (part + 1) // parts) for part in range(parts)]
