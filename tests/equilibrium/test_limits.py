"""Capacity limits and their queue delays."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import ELASTIC, METHODS, assert_conserved, example, invoke, scenario, tntp

import probitflow as pf

LINKS = [3, 10, 15, 30, 50, 70]
TABLE_4_1 = [
    ([15000, 4000, 4500, 4500, 12000, 4500], [0, 1.9, 5.5, 9.0, 0, 5.9]),
    ([5000, 3500, 4000, 4000, 9000, 4000], [1.2, 3.3, 6.9, 9.8, 3.1, 6.6]),
    ([3000, 3000, 3000, 3000, 8000, 3000], [8.3, 4.7, 11.9, 11.6, 4.4, 8.4]),
]
WAYS = {"auto": {}, "nested": {"solver.limits": "nested"}, "exact": {"perception.variance": 0}}


def limits(*pairs):
    return {"capacity_limits": [{"link": link, "limit": limit} for link, limit in pairs]}


def assert_limits_hold(result):
    filled = result.links.flow / result.links.capacity_limit
    assert filled.max() <= 1.005
    assert (result.links.queue_delay >= 0).all()
    assert (filled[result.links.queue_delay > 0] >= 0.995).all()
    assert_conserved(result)


@pytest.mark.parametrize("way", ["auto", "nested"])
@pytest.mark.parametrize(("flows", "delays"), TABLE_4_1)
def test_table_4_1(way, flows, delays):
    result = pf.assign(
        tntp("SiouxFalls", ELASTIC | limits(*zip(LINKS, flows, strict=True)) | WAYS[way])
    )
    assert list(result.links.set_index("link_id").queue_delay[LINKS]) == pytest.approx(
        delays, abs=0.4
    )
    assert_limits_hold(result)


@pytest.mark.parametrize("way", ["auto", "exact"])
@pytest.mark.parametrize(
    "settings", [ELASTIC | {"network.limit_factor": 1}, {"network.limit_factor": 2}]
)
def test_limits_on_every_link(settings, way):
    result = pf.assign(tntp("SiouxFalls", settings | WAYS[way]))
    assert_limits_hold(result)
    assert (result.links.queue_delay > 0).sum() > 10


@pytest.mark.parametrize("way", WAYS)
def test_the_delay_that_diverts_trips_has_a_closed_form(way):
    links = [(1, 2, 5, 1e9), (1, 2, 50, 1e9)]
    result = pf.assign(scenario(links, [(1, 2, 100)], limits((1, 20)) | WAYS[way]))
    misjudged = 0 if way == "exact" else -np.sqrt(5.5) * stats.norm.ppf(0.2)
    assert result.links.queue_delay[0] == pytest.approx(45 + misjudged, abs=0.1)
    assert result.links.time[0] == pytest.approx(5)
    assert result.summary["total_queue_delay"] == pytest.approx(20 * (45 + misjudged), rel=0.006)


@pytest.mark.parametrize("way", WAYS)
def test_the_delay_that_suppresses_trips_has_a_closed_form(way):
    road = scenario([(1, 2, 5, 1e9)], [(1, 2, 100)], ELASTIC | limits((1, 20)) | WAYS[way])
    assert pf.assign(road).links.queue_delay[0] == pytest.approx(100 * np.log(5) - 5, abs=0.6)


@pytest.mark.parametrize("method", METHODS)
def test_every_solver_keeps_the_limits(method):
    result = pf.assign(example("thesis-1", limits((4, 10), (3, 99)) | {"solver.method": method}))
    assert_limits_hold(result)
    assert result.links.queue_delay[3] > 1


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("room", [30, 49.9])
def test_limits_that_fixed_demand_cannot_meet_are_named(way, room):
    links = [(1, 2, 5, 100), (1, 2, 9, 100), (2, 3, 1, 100)]
    tight = scenario(links, [(1, 3, 100)], limits((1, room), (2, 50), (3, 500)) | WAYS[way])
    with pytest.warns(pf.ConvergenceWarning, match="links 1, 2\\."):
        result = pf.assign(tight)
    assert result.summary["stop_reason"] == "infeasible"
    assert result.summary["iterations"] < 200


def test_infeasible_limits_from_a_table_exit_3(town, tmp_path):
    (town / "caps.csv").write_text("link,limit\n3,50\n")
    run = invoke("assign", town, "--out", tmp_path / "out", "--set", "network.limits=caps.csv")
    assert run.returncode == 3
    assert json.loads((tmp_path / "out/summary.json").read_text())["infeasible_links"] == [3]
    assert invoke("assign", tmp_path / "out", "--out", tmp_path / "again").returncode == 3


@pytest.mark.parametrize(
    ("settings", "table", "expected"),
    [
        (limits((9, 5)), None, "no link '9'"),
        (limits((1, 0)), None, "greater than 0"),
        (limits((1, 5), (1, 6)), None, "repeated"),
        ({}, pd.DataFrame({"link_id": [1, 8], "limit": 5}), "row 1: no such link"),
        ({}, pd.DataFrame({"link_id": [1], "limit": -5}), "limit is negative"),
    ],
)
def test_bad_limits(settings, table, expected):
    with pytest.raises(pf.InputError, match=expected):
        scenario([(1, 2, 1, 9)], [(1, 2, 1)], settings, limits=table)
