"""Short forms of nodes, events and numbers, shared by reports and the live view. No markup."""

from collections.abc import Sequence
from math import isfinite

import numpy as np
from numpy.typing import ArrayLike

from bandmarket.errors import InputError
from bandmarket.market import Market
from nodes.brief import ROLES, Role
from orchestrator.scenario import Scenario
from orchestrator.scenario.events import LIE_KEYS, Kind
from orchestrator.scenario.traffic import FILE_SIZE
from orchestrator.world import Scheduled
from orchestrator.world.selection import select

LONGEST_NAME = 40


def shortened(text: str, most: int = LONGEST_NAME) -> str:
    """`text` on one line of at most `most` characters. Its end stays, where names often differ."""
    if len(text) > most:
        end = most // 3
        text = f"{text[: most - end - 1]}…{text[len(text) - end :]}"
    return "".join(c if c.isprintable() else " " if c.isspace() else "\ufffd" for c in text)


def brief(values: ArrayLike, digits: int = 5) -> list[float | None]:
    """Numbers as the live view's frames carry them: short, and null where they are not finite."""
    flat: list[float] = np.asarray(values, dtype=np.float64).ravel().tolist()
    short = (float(f"{value:.{digits}g}") for value in flat)
    return [value if isfinite(value) else None for value in short]


def node_label(market: Market, role: str, index: int, most: int = LONGEST_NAME) -> str:
    """A name that had to be changed gets the node's index, so that no two become the same."""
    name = market.user_name(index) if role == "user" else market.provider_name(index)
    if shortened(name, most) == name:
        return name
    return f"{shortened(name, most - len(str(index)) - 2)} #{index}"


def nodes_label(market: Market, nodes: Sequence[str], by_index: bool = False) -> str:
    """Nodes as a scenario names them. A single one goes by its own name, or `by_index`."""
    names = []
    for node in nodes[:3]:
        try:
            role, index = one_node(market, node)
            names.append(f"{role}:{index}" if by_index else node_label(market, role, index))
        except InputError:
            names.append(shortened(node))
    more = f" and {len(nodes) - 3} more" if len(nodes) > 3 else ""
    return ", ".join(names) + more


def one_node(market: Market, name: str) -> tuple[Role, int]:
    """The node that `name` means, by its own name or as `user:3`."""
    chosen = select(market, [name], "the node")
    if (count := sum(int(chosen[role].sum()) for role in ROLES)) != 1:
        raise InputError(f"{name!r} names {count:,} nodes; expected one")
    role: Role = "user" if chosen["user"].any() else "provider"
    return role, int(chosen[role].argmax())


def event_label(market: Market, one: Scheduled, by_index: bool = False) -> str:
    """Such as `crash provider:2`, or `loss 30%, latency 20ms`."""
    event, nodes = one.event, nodes_label(market, one.describe()["node"], by_index)
    keys = {"capacity", "about", *LIE_KEYS}
    settings = event.impairments() | event.model_dump(include=keys)
    given = ", ".join(_setting(key, value) for key, value in settings.items() if value is not None)
    kind = "" if event.kind == Kind.NETWORK else event.kind
    way = "" if event.direction == "both" else f"({event.direction})"
    return " ".join(filter(None, (kind, nodes, given, way)))


def rules_label(scenario: Scenario) -> str:
    """The scenario's rule, and those that some nodes play instead."""
    own, *others = dict.fromkeys(shortened(name) for name, _ in scenario.rules())
    if len(scenario.rules()) == 1:
        return own
    return f"{own}, mixed with {', '.join(others[:3]) or 'other options'}"


def traffic_label(scenario: Scenario) -> str:
    if scenario.load is not None:
        return f"{scenario.load:,g} Mbit/s in files of {scenario.file_size or FILE_SIZE}"
    if scenario.traffic == "sessions":
        return f"sessions, busy {scenario.busy} and idle {scenario.idle}"
    return "files from a table"


def _setting(key: str, value: object) -> str:
    if key == "link_trace":
        return "link trace"
    if isinstance(value, bool):
        return key if value else f"not {key}"
    if isinstance(value, float):
        value = f"{100 * value:g}%" if key in ("loss", "duplicate", "reorder") else f"{value:g}"
    return f"{key} {value}"


def three_digits(value: float) -> float:
    return float(f"{value:.3g}")
