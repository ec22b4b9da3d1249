"""From the settings that were given to a market.

A setting overrides what a file holds, and a file overrides the default.
"""

from pathlib import Path

import numpy as np

from bandmarket.arrays import one_each
from bandmarket.deployment import Radio
from bandmarket.errors import InputError
from bandmarket.market import Links, Market
from bandmarket.radio.interference import overlap_warnings
from bandmarket.utilities import DEFAULT_ALPHA, Utility
from orchestrator.inputs import placing
from orchestrator.inputs.archive import load_market
from orchestrator.inputs.bands import measured_links
from orchestrator.inputs.places import Places, places_of
from orchestrator.inputs.quantities import Signals
from orchestrator.inputs.reading import Given
from orchestrator.inputs.signals import signals_of
from orchestrator.inputs.sources import check_combination, check_not_text
from orchestrator.tables.opening import kind_of


def build_market(given: Given) -> Market:
    """The market of the `MarketSettings` values in `given`, which leaves out those not set."""
    check_combination(given)
    if "sites" in given or "positions" in given:
        return market_of(places_of(given), given)
    if "channels" in given and kind_of(given["channels"]) == "npz":
        return _saved(given["channels"], given)
    if "channels" in given or "rssi" in given:
        return market_of(signals_of(given), given)
    places = placing.on_grid(given, None) if "grid" in given else placing.generated(given)
    return _placed(places, given)


def market_of(read: Signals | Places, given: Given) -> Market:
    """The market of what was read from the files in `given`."""
    if isinstance(read, Places):
        if "grid" in given:
            return _placed(placing.on_grid(given, read), given)
        return _placed(placing.with_users(read, given) if read.users is None else read, given)
    if "rssi" not in given:
        links = Links.from_pairs(*read.shape, read.user, read.provider, read.value)
        return _market(links, None, read, given, {})
    links, radio = measured_links(read, given)
    return _market(links, radio, read, given, {})


def _placed(places: Places, given: Given) -> Market:
    links, radio, places = placing.linked(places, given)
    return _market(links, radio, places, given, places.values)


def _saved(path: Path, given: Given) -> Market:
    check_not_text(path, given)
    saved = load_market(path)
    is_log = saved.utility.shift > 0
    values = {
        "capacity": saved.capacity,
        "utility": np.where(is_log, "log", "alpha-fair"),
        "weight": saved.utility.weight,
        "alpha": np.where(is_log, DEFAULT_ALPHA, saved.utility.alpha),
    }
    return _market(saved.links, saved.radio, saved, given, values)


def _market(
    links: Links,
    radio: Radio | None,
    read: Signals | Places | Market,
    given: Given,
    from_file: Given,
) -> Market:
    """The market on `links`, with the names, notes and warnings of `read`."""
    doubts = (*read.warnings, *(overlap_warnings(radio) if radio else ()))
    return Market(
        links,
        given.get("capacity", from_file.get("capacity", 1.0)),
        _utility(links.users, given, from_file),
        user_names=read.user_names,
        provider_names=read.provider_names,
        radio=radio,
        notes=read.notes,
        warnings=tuple(dict.fromkeys(doubts)),
    )


def _utility(users: int, given: Given, from_file: Given) -> Utility:
    values = {"utility": "log", "weight": 1.0, "alpha": DEFAULT_ALPHA, **from_file, **given}
    for name in ("utility", "weight", "alpha"):
        one_each(name, np.zeros(np.size(values[name])), users, "users")
    if "alpha" in given and np.all(np.asarray(values["utility"]) == "log"):
        raise InputError("alpha has no effect on log utilities; it goes with utility alpha-fair")
    return Utility.of(values["utility"], values["weight"], values["alpha"])
