"""Links gathered into streets, so that the pieces of one street take one row of a table."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from probitflow.common.arrays import Ints


def street_names(links: pd.DataFrame) -> pd.Series:
    """Empty for a link that has none."""
    if "name" not in links:
        return pd.Series("", index=links.index)
    return links["name"].fillna("").astype(str).str.strip()


def street_labels(links: pd.DataFrame) -> pd.Series:
    """A link with no name goes by a street that it meets, or else by its ends."""
    names = street_names(links)
    ends = "From " + links.from_node.astype(str) + " to " + links.to_node.astype(str)
    named = links[names != ""]
    at_node = pd.concat(
        [names[named.index].set_axis(named[end]) for end in ("from_node", "to_node")]
    )
    at_node = at_node[~at_node.index.duplicated()]
    beside = links.from_node.map(at_node).where(
        lambda each: each.notna(), links.to_node.map(at_node)
    )
    unnamed = ("Unnamed road at " + beside.astype(str)).where(beside.notna(), ends)
    return names.where(names != "", unnamed)


def top_streets(
    links: pd.DataFrame, scores: pd.Series, centroids: Sequence[int | str] | None
) -> pd.DataFrame:
    """For each street, its link with the highest score, highest first. NaN leaves a link out.

    A link to a centroid stands for all of a zone's small streets, and is none itself.
    """
    ends = links[["from_node", "to_node"]].astype(str)
    is_connector = ends.isin([str(each) for each in centroids or []]).any(axis="columns")
    if not is_connector.all():
        scores = scores.mask(is_connector)
    ranked = links.assign(street=street_labels(links), _number=_street_numbers(links))
    ranked = ranked.loc[scores.dropna().sort_values(ascending=False, kind="stable").index]
    return ranked.drop_duplicates("_number").drop_duplicates("street").drop(columns="_number")


def _street_numbers(links: pd.DataFrame) -> Ints:
    """Links with one name are one street. Those with none are joined from junction to junction."""
    names = street_names(links)
    codes, nodes = pd.factorize(links[["from_node", "to_node"]].to_numpy().ravel())
    roads, road_of_link = np.unique(np.sort(codes.reshape(-1, 2)), axis=0, return_inverse=True)
    is_bend = np.bincount(roads.ravel(), minlength=len(nodes)) == 2
    road, end = np.nonzero(is_bend[roads])
    meets = sparse.csr_matrix(
        (np.ones(len(road)), (road, roads[road, end])), shape=(len(roads), len(nodes))
    )
    count, stretch = csgraph.connected_components(meets @ meets.T, directed=False)
    return np.where(names == "", stretch[road_of_link.ravel()], count + pd.factorize(names)[0])
