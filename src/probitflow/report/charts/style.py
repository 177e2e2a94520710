"""What the charts share."""

from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, MaxNLocator

from probitflow.report.numbers import rounded

PALE = "#dbe7d5"
HEADROOM = 1.1  # an axis from zero runs this far past the data


def plain_ticks(axis: Axis, most: int = 6) -> None:
    """With no offset or power of ten to read apart."""
    axis.set_major_locator(MaxNLocator(most, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(FuncFormatter(lambda value, _: rounded(round(value, 12), digits=9)))
