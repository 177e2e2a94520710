"""A nonlinear distance charge on a large cordon, against the untolled run."""

from functools import partial

from common import anaheim_with_cordon, best_seconds, markdown, tntp

import probitflow as pf

CHARGES = {
    "convex": {"charge": [0, 0.5, 2, 6]},
    "concave": {"charge": [0.5, 2, 3, 3.5]},
    "stepped": {"charge": [0.5, 1, 2, 4], "shape": "step"},
}

if __name__ == "__main__":
    untolled = best_seconds(partial(pf.assign, tntp("Anaheim")), 3)
    rows = []
    for name, charge in CHARGES.items():
        toll = {"distance": [0, 2, 5, 10], "unit": "km"} | charge
        seconds = best_seconds(partial(pf.assign, anaheim_with_cordon(110, distance_toll=toll)), 3)
        rows.append([name, f"{seconds:.2f}", f"{seconds / untolled:.1f}"])
    print(markdown(["Charge", "Seconds", "Over untolled"], rows))
