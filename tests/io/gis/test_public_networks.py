"""Coquimbo and Roanoke's shapefile, with the settings that the manual gives."""

import re
import tomllib
from pathlib import Path

import pandas as pd
import pytest
from support import assert_conserved, shared

import probitflow as pf

pytest.importorskip("pyogrio")
pytest.importorskip("pyproj")
pytestmark = pytest.mark.slow

DOCS = Path(__file__).parents[3] / "docs"
MANUAL = (DOCS / "gis.md").read_text(encoding="utf-8")
COQUIMBO, ROANOKE = map(tomllib.loads, re.findall(r"```toml\n(.*?)```", MANUAL, re.DOTALL))


@pytest.fixture
def trips(tmp_path):
    (tmp_path / "demand.csv").write_text("origin,destination,demand\n1,50,100\n60,2,100\n")
    return tmp_path


def assigned(trips, settings, path):
    more = {"network.path": str(shared(path)), "perception.variance": 0}
    result = pf.assign(pf.read_scenario(trips, settings | more))
    assert_conserved(result)
    return result


@pytest.mark.slow
def test_coquimbo_runs_on_a_gravity_matrix_from_its_own_zones(tmp_path):
    blocks = re.findall(r"```toml\n(.*?)```", (DOCS / "demand.md").read_text("utf-8"), re.DOTALL)
    (tmp_path / "scenario.toml").write_text(next(each for each in blocks if "coquimbo" in each))
    path = "data/aequilibrae/coquimbo.zip"
    settings = {"gravity.path": str(shared(path)), "solver.tolerance": 1e-3}
    result = assigned(tmp_path, COQUIMBO | settings, path)
    links, od = result.links, result.od
    assert result.summary["converged"]
    assert len(links) == 19_983 + 14_559 + 4  # four two-way rows are not for cars
    # The 133 centroids carry no trips but their own.
    assert links.flow[links.from_node <= 133].sum() == pytest.approx(od.demand.sum())
    assert (od.origin.nunique(), od.destination.nunique()) == (132, 133)
    assert "no route leads from the zone 64" in " ".join(result.summary["notes"])


def test_roanoke_has_the_links_of_its_gmns_twin(trips):
    links = assigned(trips, ROANOKE, "data/roanoke/shapefile/links.shp").links
    twin = pd.read_csv(shared("data/roanoke/gmns/link.csv"))
    assert sorted(zip(links.from_node, links.to_node, strict=True)) == sorted(
        zip(twin.from_node_id, twin.to_node_id, strict=True)
    )


@pytest.mark.parametrize(
    ("path", "traps"),
    [
        ("aequilibrae/coquimbo.zip", ["no speed", "no capacity", "road_types"]),
        ("roanoke/shapefile/links.shp", ["two_way", "no capacity", "road_types"]),
    ],
)
def test_without_settings_the_traps_are_named(trips, path, traps):
    with pytest.raises(pf.InputError) as refusal:
        pf.read_scenario(trips, {"network.path": str(shared(f"data/{path}"))})
    assert [trap for trap in traps if trap not in str(refusal.value)] == []
