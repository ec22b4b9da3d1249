"""The JSON object that `solve` and `run` share, and how it is written."""

import json
import math
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

import numpy as np

from bandmarket.arrays import Floats, Ints
from bandmarket.game.deviation import risk_aversion
from bandmarket.market import Links, Market
from bandmarket.solver import Equilibrium

FORMAT = 1


def outcome_fields(
    market: Market, links: Links, prices: Floats, demand: Floats, welfare: float, undecided: Ints
) -> dict[str, Any]:
    """`demand` has one entry for each of `links`."""
    bought = demand > 0
    columns = (
        links.user[bought].tolist(),
        links.provider[bought].tolist(),
        demand[bought].tolist(),
    )
    return {
        "format": FORMAT,
        "version": version("bandmarket"),
        "users": market.users,
        "providers": market.providers,
        "user_names": market.user_names,
        "provider_names": market.provider_names,
        "prices": prices.tolist(),
        "allocation": list(zip(*columns, strict=True)),
        "welfare": welfare,
        "undecided": undecided.tolist(),
    }


def equilibrium_fields(equilibrium: Equilibrium) -> dict[str, Any]:
    market = equilibrium.market
    return outcome_fields(
        market,
        market.links,
        equilibrium.prices,
        equilibrium.link_demand,
        equilibrium.welfare,
        equilibrium.undecided,
    ) | {
        "revenue": (equilibrium.prices * market.capacity).tolist(),
        "buys_nothing": np.flatnonzero(equilibrium.rates == 0).tolist(),
        "unique": equilibrium.unique,
        "certificate": asdict(equilibrium.certificate),
    }


def assumption_warnings(market: Market) -> list[str]:
    """Says when the reference is the social optimum but perhaps no equilibrium."""
    failing = np.count_nonzero(~risk_aversion(market).below_one & market.connected)
    if not failing:
        return []
    return [
        f"{failing} users have alpha ≥ 1, against the paper's Assumption 4: the reference is the "
        "social optimum, but need not be an equilibrium of the price game"
    ]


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


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
