"""The default toll search against the thesis's genetic algorithm, and on a larger network."""

import time

from common import anaheim_with_cordon, best_seconds, markdown

import probitflow as pf
from probitflow import examples


def timed(label: str, scenario: pf.Scenario, seed: int = 0) -> tuple[pf.Result, float, list]:
    start = time.perf_counter()
    result = pf.design(scenario, seed)
    seconds, summary = time.perf_counter() - start, result.summary
    speed = next(iter(summary["cordons"].values()))["speed"]
    cells = [summary["design"]["trials"], f"{seconds:.1f}", f"{summary['social_benefit']:.5g}"]
    return result, seconds, [label, *cells, f"{speed:.2f}"]


if __name__ == "__main__":
    orchard = pf.read_scenario(f"{examples.__path__[0]}/orchard-road")
    pf.assign(orchard.updated({"cordons.1.entry_toll": 1}))  # compiles
    runs = [timed(f"default, seed {seed}", orchard, seed) for seed in range(5)]
    genetic, its_seconds, row = timed(
        "genetic, 50 by 50", orchard.updated({"design.method": "genetic"})
    )
    header = ["Search", "Trials", "Seconds", "Benefit", "km/h"]
    print(markdown(header, [*(each[2] for each in runs), row]))

    history = runs[0][0].tables["design_history"].query("violation <= 0.05")
    target = genetic.tables["design_history"].objective.iloc[-1]
    reached = history[history.objective >= target].seconds.min()
    share = reached / its_seconds
    print(f"The default passes the genetic result after {reached:.1f} s: {share:.3f} of its time.")

    anaheim = anaheim_with_cordon(40).updated({"design.toll_range": [0, 5]})
    one = best_seconds(lambda: pf.assign(anaheim))
    result, seconds, _ = timed("Anaheim", anaheim)
    entries = len(result.tables["design"])
    print(f"Anaheim, {entries} entries: {seconds:.1f} s, or {seconds / one:.0f} assignments.")
