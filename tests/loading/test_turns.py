"""Turn penalties and bans, against enumerated routes."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from support import assert_conserved, assert_within_error, scenario, shared

import probitflow as pf


def trails(links, origin, destination, used=()):
    """Every route that takes no link twice. It may pass a node twice."""
    if origin == destination:
        yield used
        return
    for at, (tail, head, *_) in enumerate(links):
        if tail == origin and at not in used:
            yield from trails(links, head, destination, (*used, at))


def turn_table(rules):
    rows = [
        (a + 1, b + 1, 0 if np.isinf(cost) else cost, np.isinf(cost))
        for (a, b), cost in rules.items()
    ]
    return pd.DataFrame(rows, columns=["from_link", "to_link", "penalty", "banned"])


def undominated(uses, penalties):
    """A route is never the cheapest if another takes only some of its links and pays no more."""
    kept = []
    for at in np.lexsort((penalties, uses.sum(axis=1))):
        if not any(all(uses[to] <= uses[at]) and penalties[to] <= penalties[at] for to in kept):
            kept.append(at)
    return uses[kept], penalties[kept]


@pytest.mark.parametrize("seed", range(8))
def test_flows_match_enumerated_routes(seed):
    random = np.random.default_rng(seed)
    ends = [(a, b) for a in range(5) for b in range(5) if (b - a) % 5 in (1, 4)] + [(0, 2), (3, 1)]
    times = random.uniform(1, 3, len(ends))
    links = [(*pair, time, 1e9) for pair, time in zip(ends, times, strict=True)]
    turns = [
        (a, b)
        for a, first in enumerate(ends)
        for b, second in enumerate(ends)
        if first[1] == second[0]
    ]
    rules = {turn: random.choice([np.inf, 0.5, 2.0]) for turn in turns if random.random() < 0.4}
    demand = [(0, 3, 10), (2, 4, 20), (4, 1, 5)]
    settings = {
        "perception.variance": 0.3,
        "demand.allow_unroutable": True,
        "solver.tolerance": 0.002,
    }
    result = pf.assign(scenario(links, demand, settings, turns=turn_table(rules)))

    perceived = np.maximum(0, random.normal(times, np.sqrt(0.3 * times), (200_000, len(times))))
    flows, spent = np.zeros(len(links)), 0.0
    for origin, destination, trips in demand:
        routes = list(trails(links, origin, destination))
        penalties = np.array(
            [sum(rules.get(turn, 0) for turn in pairwise(route)) for route in routes]
        )
        allowed = np.isfinite(penalties)
        if allowed.any():
            uses = np.array([np.isin(range(len(links)), route) for route in routes], dtype=float)[
                allowed
            ]
            uses, penalties = undominated(uses, penalties[allowed])
            chosen = (perceived @ uses.T + penalties).argmin(axis=1)
            flows += trips * uses[chosen].mean(axis=0)
            spent += trips * (uses @ times + penalties)[chosen].mean()
    assert_within_error(result.links, "flow", flows, slack=0.1)
    assert result.summary["total_travel_time"] == pytest.approx(spent, rel=0.003)
    assert_conserved(result)


BLOCK = [(1, 2, 1, 1e9), (2, 3, 1, 1e9), (2, 4, 1, 1e9), (4, 5, 1, 1e9), (5, 2, 1, 1e9)]


@pytest.mark.parametrize("variance", [0, 0.01])
def test_a_banned_turn_sends_drivers_round_the_block(variance):
    ban = pd.DataFrame(
        {
            "from_node": [1, 4],
            "via_node": [2, 5],
            "to_node": [3, 2],
            "banned": ["yes", ""],
            "penalty (s)": [0, 30],
        }
    )
    result = pf.assign(
        scenario(
            BLOCK, [(1, 3, 10), (1, 2, 1), (2, 3, 2)], {"perception.variance": variance}, turns=ban
        )
    )
    assert list(result.links.flow) == pytest.approx([11, 12, 10, 10, 10])
    assert list(result.od.cost) == pytest.approx([1, 5.5, 1])


def test_a_penalty_shifts_the_deterministic_equilibrium():
    links = [(1, 2, 0, 9, 0, 1), (2, 3, 10, 100, 1, 1), (2, 3, 10, 100, 1, 1)]
    settings = {"perception.variance": 0, "solver.tolerance": 1e-9}
    result = pf.assign(
        scenario(links, [(1, 3, 100)], settings, ["b", "power"], turns=turn_table({(0, 1): 2}))
    )
    assert list(result.links.flow) == pytest.approx([100, 40, 60])


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"from_link": [1], "to_link": [9]}, "row 0: to_link is unknown"),
        ({"from_link": [2], "to_link": [1]}, "no link leads into the other"),
        ({"from_link": [1], "to_link": [2], "penalty": [-1]}, "penalty is negative"),
        ({"from_link": [1], "penalty": [1]}, "needs from_link and to_link"),
    ],
)
def test_bad_turns(columns, expected):
    with pytest.raises(pf.InputError, match=expected):
        scenario(BLOCK, [(1, 3, 1)], turns=pd.DataFrame(columns))


def test_gmns_movements_are_the_only_turns_and_are_in_seconds(tmp_path):
    files = {
        "link": "link_id,from_node_id,to_node_id,directed,free_flow_time,capacity\n"
        "a,2,1,0,1,1e9\nb,2,3,1,1,1e9\nc,2,3,1,9,1e9",
        "node": "node_id\n1\n2\n3",
        "movement": "node_id,ib_link_id,ob_link_id,penalty\n2,a,c,30",
        "demand": "origin,destination,demand\n1,3,5",
    }
    for name, text in files.items():
        (tmp_path / f"{name}.csv").write_text(text)
    result = pf.assign(pf.read_scenario(tmp_path, {"perception.variance": 0}))
    assert (list(result.links.flow), result.od.cost[0]) == ([0, 5, 0, 5], 10.5)
    result.save(tmp_path / "out")
    assert pf.assign(pf.read_scenario(tmp_path / "out")).od.equals(result.od)
    assert pf.assign(pf.read_scenario(tmp_path, {"network.movements": False})).links.flow[2] == 5


@pytest.mark.slow
def test_lima_runs_with_its_movements():
    settings = {"network.length_unit": "ft", "solver.tolerance": 0.05}
    result = pf.assign(pf.read_scenario(shared("data/gmns/lima-spec"), settings))
    assert "gmns.movement" in result.summary["input_hashes"]
    assert result.summary["trips_loaded"] == 29_565
    assert_conserved(result)
