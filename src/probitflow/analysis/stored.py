"""A result as plain data."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from probitflow.analysis.summary import ComparisonSummary, RunSummary, Summary


@dataclass(frozen=True)
class Stored:
    """Everything that a folder of results holds, and a new comparison's `both_histories`."""

    summary: Summary
    tables: Mapping[str, pd.DataFrame]
    settings: Mapping[str, Any]
    inputs: Mapping[str, pd.DataFrame]
    both_histories: pd.DataFrame | None = None  # a comparison of results never writes them

    @property
    def run(self) -> RunSummary:
        """The summary, where the result is known not to be a comparison."""
        if not isinstance(self.summary, RunSummary):
            raise TypeError("A comparison is of two runs, and is not one itself.")
        return self.summary

    @property
    def comparison(self) -> ComparisonSummary:
        """The summary, where the result is known to be a comparison."""
        if not isinstance(self.summary, ComparisonSummary):
            raise TypeError("This is one run, and not a comparison.")
        return self.summary


def charges_nothing(design: Stored) -> bool:
    return not design.tables["design"].filter(["toll", "per_km", "charge"]).to_numpy().any()
