"""A scenario file, or a folder of data, to a scenario."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from probitflow.io import geojson, tntp
from probitflow.io.folder import discover
from probitflow.io.tables import read_table
from probitflow.io.text import file_hash, read_toml
from probitflow.model import columns
from probitflow.model.delay import DelayCallable
from probitflow.model.demand import DemandCallable
from probitflow.model.errors import Findings, InputError
from probitflow.model.model import Inputs
from probitflow.model.scenario import Scenario, changed_settings
from probitflow.model.sections import with_changes
from probitflow.model.settings import TABLE_PATHS, Settings
from probitflow.model.table import Table


def read_scenario(
    source: str | os.PathLike[str],
    settings: Mapping[str, Any] | None = None,
    *,
    delay_function: DelayCallable | None = None,
    demand_function: DemandCallable | None = None,
) -> Scenario:
    """Read a scenario file, or a folder of data files with default settings.

    `settings` overrides the file's, as in `{"demand.scale": 1.1}`. For the two functions, see
    `build_scenario`. Raises `InputError` with every problem found.
    """
    path = Path(source)
    if path.is_dir() and (path / "scenario.toml").is_file():
        path = path / "scenario.toml"
    if path.is_dir():
        folder, given = path, discover(path, with_changes({}, settings or {}))
    else:
        folder, given = path.parent, _read_scenario_file(path)
    label = path.name if path.is_file() and not settings else "settings"
    checked = changed_settings(given, settings, delay_function, demand_function, label)
    paths = _paths(checked, folder, path)
    tables, units = _read_tables(paths, checked)
    if units:
        values = checked.model_dump(exclude_unset=True)
        checked = changed_settings({"network": units}, values, None, None, label)
    checked, polygons = _with_polygons(checked, folder)
    paths |= polygons
    hashes = {name: file_hash(file) for name, file in paths.items()}
    return Scenario(Inputs(tables, checked, hashes, delay_function, demand_function))


def _read_scenario_file(path: Path) -> dict[str, Any]:
    if path.is_file() and path.suffix.lower() in (".csv", ".tntp", ".xlsx", ".omx"):
        raise InputError(f"{path}: this is a data file. Give its folder, or a scenario file.")
    return read_toml(path)


def _paths(settings: Settings, folder: Path, source: Path) -> dict[str, Path]:
    given = settings.file_settings()
    named = {name: given.get(key) for name, key in TABLE_PATHS.items()}
    missing = [
        f'{source}: {section}.path is missing. Add path = "..." under [{section}].'
        for section, name in (("network", "links"), ("demand", "demand"))
        if not named[name]
    ]
    if missing:
        raise InputError(*missing)
    return {name: _located(text, folder) for name, text in named.items() if text}


def _located(text: str, folder: Path) -> Path:
    path = folder / text
    return path if path.exists() else folder / text.replace("\\", "/")


def _with_polygons(settings: Settings, folder: Path) -> tuple[Settings, dict[str, Path]]:
    """The settings with each polygon in place of its file's name, and those files."""
    files, cordons = {}, list(settings.cordons)
    for at, cordon in enumerate(cordons):
        if isinstance(cordon.polygon, str):
            files[f"cordons.{at + 1}.polygon"] = path = _located(cordon.polygon, folder)
            cordons[at] = cordon.model_copy(update={"polygon": geojson.read_geojson(path)})
    return settings.model_copy(update={"cordons": tuple(cordons)}), files


def _is_tntp(path: Path) -> bool:
    return ".tntp" in (suffix.lower() for suffix in path.suffixes)


def _read_tables(
    paths: Mapping[str, Path], settings: Settings
) -> tuple[dict[str, Table], dict[str, str]]:
    """The tables, and the units that their files state."""
    findings = Findings()
    tables: dict[str, Table] = {}
    tntp_network = None
    for name, path in paths.items():
        options = getattr(settings, TABLE_PATHS[name].split(".")[0])
        with findings.collecting():
            if name == "nodes" and path.suffix.lower() in (".geojson", ".json"):
                tables[name] = geojson.read_nodes(path)
            elif not _is_tntp(path) or name not in ("links", "demand", "nodes"):
                tables[name] = read_table(path, columns.SCHEMAS[name], options)
            elif name == "links":
                tntp_network = tntp.read_network(path, options.encoding)
                tables[name] = tntp_network.links
            else:
                read = tntp.read_trips if name == "demand" else tntp.read_nodes
                tables[name] = read(path, options.encoding)
    findings.raise_problems()
    if tntp_network is None:
        return tables, {}
    nodes = tntp.with_through_flags(tntp_network, tables.get("nodes"))
    return tables | ({} if nodes is None else {"nodes": nodes}), tntp_network.units
