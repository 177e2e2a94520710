"""Bans on three links in a row, such as a U-turn across a dual carriageway, as bans on pairs.

Cars that come from the first link get a copy of the middle one, from which the third is banned.
"""

from collections import defaultdict
from collections.abc import Iterable

import pandas as pd

Ban = tuple[str, ...]  # the ids of two or three links that may not be driven in a row


def as_turns(bans: Iterable[Ban], links: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The links with their copies, and the turn table."""
    banned = dict.fromkeys(bans)
    copy_ids = {ban[:2]: f"{ban[1]}-from-{ban[0]}" for ban in banned if len(ban) == 3}
    by_id = links.set_index("link_id", drop=False)
    copies = by_id.loc[[link for _, link in copy_ids]].assign(link_id=list(copy_ids.values()))
    # Each link or copy, with the original links that a car on it is known to have driven.
    driven: dict[str, Ban] = {link: (link,) for link in links.link_id}
    driven |= {copy: pair for pair, copy in copy_ids.items()}
    links = pd.concat([links, copies], ignore_index=True)
    out_of = defaultdict(list)
    for link, tail in zip(links.link_id, links.from_node, strict=True):
        out_of[tail].append(link)
    ruled = {*by_id.to_node[[link for ban in banned for link in ban[:-1]]]}

    def is_banned(entry: str, onward: str) -> bool:
        link = driven[onward][-1]
        turn = (driven[entry][-1], link)
        is_for_others = onward != copy_ids.get(turn, link)
        return is_for_others or turn in banned or (*driven[entry], link) in banned

    turns = [
        (entry, onward)
        for entry, node in zip(links.link_id, links.to_node, strict=True)
        if node in ruled
        for onward in out_of[node]
        if is_banned(entry, onward)
    ]
    return links, pd.DataFrame(turns, columns=["from_link", "to_link"]).assign(banned="true")
