"""Chicago-Sketch, with trip ends off by 30% and exact counts on a tenth of its links."""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from common import flow_error, markdown, tntp
from scipy import sparse

import probitflow as pf
from probitflow.api.scenario import model_of
from probitflow.loading.user_classes import build_user_classes
from probitflow.optimisation.trips.shares import route_shares

ERROR = 0.3
SEEDS = range(3)


def shares_of(truth: pf.Result) -> sparse.csr_array:
    """Links by pairs, at the true equilibrium."""
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "counts.csv")
        truth.links[["link_id"]].assign(count=1).to_csv(path, index=False)
        model = model_of(tntp("Chicago-Sketch", {"network.counts": str(path)}))
    classes, times = build_user_classes(model), truth.links.time.to_numpy()
    assert np.allclose(classes.potential_demand, truth.od.demand)
    return sum(route_shares(classes, model.counts, times, seed) for seed in range(4)) / 4


def ideal_error(
    od: pd.DataFrame,
    shares: sparse.csr_array,
    prior: np.ndarray,
    is_counted: np.ndarray,
    alike: bool,
) -> float:
    """Of the most likely trips, were the routes fixed and known, and the law of the errors too."""
    origins, destinations = (
        sparse.csr_array((np.ones(len(od)), (range(len(od)), zone)), (len(od), od.origin.max() + 1))
        for zone in (od.origin, od.destination)
    )
    ends = origins + destinations if alike else sparse.hstack([origins, destinations])
    flows, counted = shares @ od.demand.to_numpy(), shares[np.flatnonzero(is_counted)]
    factors = np.zeros(ends.shape[1])
    for _ in range(6):  # Gauss-Newton, with counts that are good to one vehicle
        trips = prior * np.exp(ends @ factors)
        slopes = (counted @ ends.multiply(trips[:, None])).toarray()
        gaps = flows[is_counted] - counted @ trips + slopes @ factors
        factors = slopes.T @ np.linalg.solve(slopes @ slopes.T + np.eye(len(gaps)) / ERROR**2, gaps)
    return flow_error((shares @ (prior * np.exp(ends @ factors)))[~is_counted], flows[~is_counted])


def row(truth: pf.Result, shares: sparse.csr_array, seed: int, ends_err_alike: bool) -> list:
    random, od, links = np.random.default_rng(seed), truth.od, truth.links
    of_origins, of_destinations = np.exp(ERROR * random.normal(size=(2, od.origin.max() + 1)))
    of_destinations = of_origins if ends_err_alike else of_destinations
    trips = od.demand * of_origins[od.origin] * of_destinations[od.destination]
    is_counted = random.permutation(len(links)) < len(links) // 10
    with tempfile.TemporaryDirectory() as scratch:
        paths = {key: f"{Path(scratch, key)}.csv" for key in ("demand.path", "network.counts")}
        od[["origin", "destination"]].assign(demand=trips).to_csv(paths["demand.path"], index=False)
        counts = pd.DataFrame({"link_id": links.link_id, "count": links.flow})
        counts[is_counted].to_csv(paths["network.counts"], index=False)
        scenario = tntp("Chicago-Sketch", paths)
    start = time.process_time()
    prior = pf.assign(scenario, workers=1)
    middle = time.process_time()
    fitted = pf.calibrate(scenario, workers=1)
    cost = (time.process_time() - middle) / (middle - start)
    errors = [
        flow_error(each.links.flow[~is_counted], links.flow[~is_counted])
        for each in (prior, fitted)
    ]
    errors.append(ideal_error(od, shares, trips.to_numpy(), is_counted, ends_err_alike))
    kind = "alike" if ends_err_alike else "apart"
    return [kind, seed, *(f"{each:.1%}" for each in errors), f"{cost:.0f}"]


if __name__ == "__main__":
    truth = pf.assign(tntp("Chicago-Sketch"), seed=1, workers=1)
    shares = shares_of(truth)
    rows = [row(truth, shares, seed, alike) for alike in (True, False) for seed in SEEDS]
    print(
        markdown(
            [
                "A zone's trips out and in are spoilt",
                "Seed",
                "Before",
                "After",
                "Ideal",
                "Assignments",
            ],
            rows,
        )
    )
