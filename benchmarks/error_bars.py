"""Are the error bars honest? Twenty seeds against a long run, at two tolerances."""

import numpy as np
from common import ELASTIC, flow_error, markdown, tntp

import probitflow as pf

SEEDS = range(20)
CASES = [
    *(
        (f"{name}, beta {beta}", name, {"perception.variance": beta})
        for name in ("SiouxFalls", "Anaheim")
        for beta in (0.01, 0.1, 1)
    ),
    ("SiouxFalls, elastic", "SiouxFalls", ELASTIC),
    ("SiouxFalls, demand x 3", "SiouxFalls", {"demand.scale": 3}),
]


def coverage(runs: list, truth, column: str) -> str:
    exact = np.asarray(truth[column])
    inside = [
        np.abs(run[column] - exact) <= 1.96 * run[f"{column}_se"] + 1e-6 * np.abs(exact)
        for run in runs
    ]
    return f"{np.mean(np.array(inside)[:, exact != 0]):.0%}"


def measure(label: str, name: str, settings: dict) -> list[list]:
    scenario = tntp(name, settings)
    finest = 0.0005 if name == "Anaheim" else 0.00003
    truth = pf.assign(scenario.updated({"solver.tolerance": finest}), seed=1000)
    rows = []
    for tolerance in (0.005, 0.002):
        runs = [pf.assign(scenario.updated({"solver.tolerance": tolerance}), s) for s in SEEDS]
        ratios = [
            run.summary["flow_error"] / flow_error(run.links.flow, truth.links.flow) for run in runs
        ]
        summaries = [run.summary for run in runs]
        rows.append(
            [
                label,
                tolerance,
                f"{min(ratios):.1f}-{max(ratios):.1f}",
                coverage([run.links for run in runs], truth.links, "flow"),
                coverage([run.od for run in runs], truth.od, "cost"),
                coverage(summaries, truth.summary, "total_travel_time"),
                coverage(summaries, truth.summary, "social_benefit"),
            ]
        )
    return rows


if __name__ == "__main__":
    header = ["Case", "Tolerance", "Reported / true error", "Flows", "Costs", "Time", "Benefit"]
    print(markdown(header, [row for case in CASES for row in measure(*case)]))
