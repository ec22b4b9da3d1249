"""Which nodes a scenario means by `provider:2`, `user:0-4`, `user:*` or a node's own name."""

import re
from collections.abc import Sequence
from difflib import get_close_matches

import numpy as np

from bandmarket.arrays import Bools
from bandmarket.errors import InputError
from bandmarket.market import Links, Market
from broker.links.draws import keys_of
from nodes.brief import ROLES, Role
from orchestrator.scenario.network import Choice

Selection = dict[Role, Bools]
_SHARES = 2  # keeps these lots apart from the draws of the two roles
_INDICES = re.compile(r"(user|provider):(?:(\*)|(\d{1,9})(?:-(\d{1,9}))?)", re.IGNORECASE)


def select(market: Market, names: Sequence[str], where: str) -> Selection:
    """A mask for each role. `where` names the setting, for errors."""
    chosen: Selection = {
        "user": np.zeros(market.users, dtype=bool),
        "provider": np.zeros(market.providers, dtype=bool),
    }
    for name in names:
        if match := _INDICES.fullmatch(name.strip()):
            role: Role = "user" if match[1].lower() == "user" else "provider"
            count = len(chosen[role])
            first = int(match[3] or 0)
            last = count - 1 if match[2] else int(match[4] or first)
            if not first <= last < count:
                raise InputError(f"{where} is {name!r}; the market has {role}s 0 to {count - 1}")
            chosen[role][first : last + 1] = True
        else:
            role, index = _named(market, name, where)
            chosen[role][index] = True
    return chosen


def choose(market: Market, choice: Choice, seed: int, where: str) -> Selection:
    """The nodes of an event or an override. A share is taken of each role, to the nearest node."""
    named = select(market, choice.node or ("user:*", "provider:*"), f"{where}.node")
    if choice.share is not None:
        for side, role in enumerate(ROLES):
            nodes = named[role].nonzero()[0]
            lots = keys_of(seed % 2**64, _SHARES, side, choice.draw or 0, nodes)
            count = int(round(choice.share * len(nodes), 9) + 0.5)
            named[role][nodes[lots.argsort()[count:]]] = False
    return named


def names_of(selection: Selection) -> list[str]:
    """What `select` turns into `selection`."""
    names = []
    for role in ROLES:
        edges = np.diff(selection[role], prepend=False, append=False).nonzero()[0].reshape(-1, 2)
        names += [f"{role}:{a}" + (f"-{b - 1}" if b > a + 1 else "") for a, b in edges.tolist()]
    return names


def touching(links: Links, selection: Selection) -> Bools:
    """The links with a selected node at either end."""
    return selection["user"][links.user] | selection["provider"][links.provider]


def _named(market: Market, name: str, where: str) -> tuple[Role, int]:
    known = dict(zip(ROLES, (market.user_names or (), market.provider_names or ()), strict=True))
    found = [(role, k) for role in ROLES for k, own in enumerate(known[role]) if own == name]
    if len(found) == 1:
        return found[0]
    if found:
        options = " or ".join(f"{role}:{k}" for role, k in found[:3])
        raise InputError(f"{where} is {name!r}, the name of {len(found)} nodes; write {options}")
    close = get_close_matches(name, [*known["user"], *known["provider"]][:10_000], n=1)
    raise InputError(
        f"{where} is {name!r}; expected user:N, provider:N or a node's name"
        + (f". Did you mean {close[0]!r}?" if close else "")
    )
