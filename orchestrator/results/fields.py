"""The JSON fields that `solve` and `run` share, and how JSON is written."""

import json
import math
from collections.abc import Mapping
from dataclasses import asdict
from functools import cache, partial
from importlib.metadata import version
from typing import Any

import numpy as np

from bandmarket.arrays import Floats
from bandmarket.comparison import compare
from bandmarket.errors import Caution
from bandmarket.game.deviation import risk_aversion
from bandmarket.market import Links, Market
from bandmarket.solver import Equilibrium

FORMAT = 1
release = cache(partial(version, "bandmarket"))


def market_fields(market: Market) -> dict[str, Any]:
    """What `solve` and `run` both say of the market."""
    return {
        "format": FORMAT,
        "version": release(),
        "users": market.users,
        "providers": market.providers,
        "links": len(market.links),
        "user_names": market.user_names,
        "provider_names": market.provider_names,
        "reading": list(market.notes),
    }


def allocation_of(links: Links, demand: Floats) -> list[tuple[int, int, float]]:
    """(user, provider, amount) for each positive amount. `demand` has an entry for each link."""
    columns = (column[demand > 0].tolist() for column in (links.user, links.provider, demand))
    return list(zip(*columns, strict=True))


def comparison_fields(market: Market, demand: Floats) -> Any:
    """The allocation beside strongest-signal association, with the percentiles of both's rates."""
    with np.errstate(all="ignore"):
        both = compare(market, demand)
        return both.fields() | {"quantiles": both.quantiles()}


def equilibrium_fields(equilibrium: Equilibrium) -> dict[str, Any]:
    market, demand = equilibrium.market, equilibrium.link_demand
    return market_fields(market) | {
        "prices": equilibrium.prices.tolist(),
        "allocation": allocation_of(market.links, demand),
        "welfare": equilibrium.welfare,
        "undecided": equilibrium.undecided.tolist(),
        "revenue": (equilibrium.prices * market.capacity).tolist(),
        "buys_nothing": np.flatnonzero(equilibrium.rates == 0).tolist(),
        "unique": equilibrium.unique,
        "certificate": asdict(equilibrium.certificate),
        "comparison": comparison_fields(market, demand),
    }


def market_warnings(market: Market) -> list[str]:
    """What is known against a market before it is played."""
    return [*assumption_warnings(market), *market.warnings]


def assumption_warnings(market: Market) -> list[str]:
    """Says when the reference is the social optimum but perhaps no equilibrium."""
    failing = np.count_nonzero(~risk_aversion(market).below_one & market.connected)
    if not failing:
        return []
    fault = "have alpha ≥ 1" if market.utility.classic else "can reach −x u''/u' ≥ 1"
    text = (
        f"{failing} users {fault}, against the paper's Assumption 4: the reference is the "
        "social optimum, but need not be an equilibrium of the price game"
    )
    return [Caution("assumption_4", text)]


def json_text(fields: dict[str, Any]) -> str:
    """Strict JSON, a field a line. A number that is not finite becomes null."""
    lines = []
    for key, value in fields.items():
        try:
            text = json.dumps(value, allow_nan=False)
        except ValueError:
            text = json.dumps(_finite(value))
        lines.append(f"  {json.dumps(key)}: {text}")
    return "{\n" + ",\n".join(lines) + "\n}\n"


def csv_text(columns: Mapping[str, Any]) -> str:
    """A table of numbers and of our own words, which need no quotes. NaN is an empty cell."""
    rows = zip(*(np.asarray(column).tolist() for column in columns.values()), strict=True)
    lines = (",".join("" if x != x else str(x) for x in row) for row in (columns, *rows))
    return "\n".join(lines) + "\n"


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
