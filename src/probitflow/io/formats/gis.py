"""GeoPackage, shapefile, DBF, GeoJSON, SQLite, Parquet and AequilibraE projects."""

import re
from dataclasses import replace

from probitflow.io.formats.format import EVERY_KIND, TABLE_STEMS, Format, Reading, Request
from probitflow.io.formats.gmns.companions import file_named
from probitflow.io.formats.gmns.schemas import schema_of
from probitflow.io.gis.aequilibrae import is_aequilibrae, turn_restrictions, with_distance_in
from probitflow.io.gis.files import AEQUILIBRAE_DATABASE, holds_layers, read_layer
from probitflow.io.gis.layer import Layer, Wanted
from probitflow.io.gis.links import link_tables
from probitflow.io.gis.placing import files_of
from probitflow.io.gis.tables import layer_table, node_table, with_points_as_columns
from probitflow.io.tables.table import Table

_SUFFIXES = r"\.(gpkg|shp|sqlite|parquet)"


def _read(request: Request) -> Reading:
    network, options = request.settings.network, request.options
    wanted = Wanted(request.kind, options.layer)
    if request.kind == "nodes":
        wanted = Wanted("nodes", network.nodes_layer, "network.nodes_layer")
    layer = read_layer(request.path, wanted, options.encoding)
    if request.kind == "links":
        return _read_network(layer, request)
    files = {f"{request.path.stem}{ending}": file for ending, file in layer.files.items()}
    if request.kind == "counts":
        layer = with_points_as_columns(layer, request.schema)
    if request.kind != "nodes":
        return Reading(layer_table(layer, request.schema, options.decimal), files=files)
    nodes = node_table(layer, request.schema, network.crs, options.decimal)
    crs = None if layer.crs_is_presumed else nodes.units.get("crs")
    return Reading(nodes, stated_settings={"crs": crs} if crs else {}, files=files)


def _read_network(layer: Layer, request: Request) -> Reading:
    network = request.settings.network
    turns = None
    if is_aequilibrae(layer):
        layer = with_distance_in(network.length_unit, layer)
        turns = turn_restrictions(layer, request.path, request.settings)
    nodes = request.tables.get("nodes")
    if nodes is None:
        nodes = _nodes_beside(layer, request)
    has_node_table = nodes is not None or file_named(request.path.parent, "node")
    links, nodes, crs = link_tables(layer, request.schema, network, nodes)
    if nodes and not has_node_table and network.through_zones is None and not network.zones:
        links = links.noting(
            f"{links.source}: no node table marks centroids, so routes may pass through zones. "
            "Set network.through_zones, to false if zones are centroids with connectors."
        )
    crs = crs or (None if nodes is None or "nodes" in request.tables else nodes.units.get("crs"))
    return Reading(
        links,
        further_tables={} if turns is None else {"turns": turns},
        amended_tables={} if nodes is None else {"nodes": nodes},
        stated_settings={"crs": crs} if crs else {},
        files=files_of(layer, request.path, "links"),
    )


def _nodes_beside(links: Layer, request: Request) -> Table | None:
    """The layer of nodes in the links' own file."""
    network = request.settings.network
    if not (network.nodes_layer or {"node", "nodes"} & {name.lower() for name in links.siblings}):
        return None
    wanted = Wanted("nodes", network.nodes_layer, "network.nodes_layer")
    layer = read_layer(request.path, wanted, network.encoding)
    if "link_types" in layer.frame:  # AequilibraE's digest of the links that meet at a node
        layer = replace(
            layer, frame=layer.frame.drop(columns=["modes", "link_types"], errors="ignore")
        )
    return node_table(layer, schema_of("nodes", request.settings), network.crs, network.decimal)


FORMAT = Format(
    kinds=EVERY_KIND,
    recognises=holds_layers,
    read=_read,
    file_patterns={"nodes": r"(.*_)?nodes?(_.*)?\.geojson"},
    fallback_patterns={
        "links": rf"links?({_SUFFIXES}|\.geojson)|{re.escape(AEQUILIBRAE_DATABASE)}",
        "demand": TABLE_STEMS["demand"] + _SUFFIXES,
        "nodes": "nodes?" + _SUFFIXES,
    },
)
