"""From the settings that were given to a market.

A setting overrides what a file holds, and a file overrides the default.
"""

from pathlib import Path

import numpy as np

from bandmarket.deployment import Radio
from bandmarket.errors import Caution, InputError
from bandmarket.market import Links, Market
from bandmarket.radio.interference import overlap_warnings
from bandmarket.series import Computed, Series
from bandmarket.utilities import Utility
from nodes.code import find
from nodes.utilities import NUMBERS, described, expect, from_description, idle_numbers, samples_of
from orchestrator.inputs import placing
from orchestrator.inputs.archive import load_market
from orchestrator.inputs.bands import measured_links
from orchestrator.inputs.code import with_code
from orchestrator.inputs.places import Places, places_of
from orchestrator.inputs.quantities import Signals
from orchestrator.inputs.reading import Given
from orchestrator.inputs.series import is_series, read_series
from orchestrator.inputs.signals import signals_of
from orchestrator.inputs.sources import check_combination, check_not_text
from orchestrator.tables import limits
from orchestrator.tables.opening import kind_of

Read = Signals | Places


def build_market(given: Given) -> Market:
    """The market of the `MarketSettings` values in `given`, which leaves out those not set.

    It runs none of the user's code, which the market only names.
    """
    check_combination(given)
    if "sites" in given or "positions" in given:
        return market_of(places_of(given), given)
    if "channels" in given and kind_of(given["channels"]) == "npz":
        return _saved(given["channels"], given)
    if "channels" in given and is_series(given["channels"]):
        check_not_text(given["channels"], given)
        return _of_series(read_series(given["channels"]), given)
    if reference := given.get("channel_model"):
        raise InputError(f"{reference} is code, which is not run here; try `bandmarket solve`")
    if "channels" in given or "rssi" in given:
        return market_of(signals_of(given), given)
    places = placing.on_grid(given, None) if "grid" in given else placing.generated(given)
    return _placed(places, given)


def playable_market(given: Given) -> Market:
    """As `build_market`, with the user's code loaded and checked."""
    if reference := given.get("channel_model"):
        check_combination(given)
        return with_code(_of_series(Computed(find(reference), reference), given))
    return with_code(build_market(given))


def market_of(read: Read, given: Given) -> Market:
    """The market of what was read from the files in `given`."""
    if isinstance(read, Places):
        if "grid" in given:
            return _placed(placing.on_grid(given, read), given)
        return _placed(placing.with_users(read, given) if read.users is None else read, given)
    if "rssi" in given:
        return _market(*measured_links(read, given), read, given, {})
    links = Links.from_pairs(*read.shape, read.user, read.provider, read.value)
    return _market(links, None, read, given, {})


def _placed(places: Places, given: Given) -> Market:
    links, radio, places = placing.linked(places, given)
    return _market(links, radio, places, given, places.values)


def _saved(path: Path, given: Given) -> Market:
    check_not_text(path, given)
    saved = load_market(path)
    values = {"capacity": saved.capacity, **described(saved.utility)}
    if "utility" in given and np.size(given["utility"]) in (1, saved.users):
        same = values["utility"] == np.asarray(given["utility"], dtype=object)
        values["scale"] = np.where(same, values["scale"], np.nan)  # another kind has its own
    market = _market(saved.links, saved.radio, saved, given, values)
    if "utility" not in given:
        expect(market.utility, samples_of(saved.utility))
    return market


def _of_series(series: Series, given: Given) -> Market:
    limits.check_market(series.name, *series.shape)
    rounds = "every round" if series.last == np.inf else f"rounds 0 to {series.last:,}"
    note = f"{series.name} gives the channels of {rounds}; only a run goes beyond round 0"
    read = Market(series, notes=[note])
    return _market(read.links, None, read, given, {})


def _market(
    links: Links, radio: Radio | None, read: Read | Market, given: Given, from_file: Given
) -> Market:
    """The market on `links`, with the names, notes and warnings of `read`."""
    overlaps = overlap_warnings(radio) if radio else ()
    doubts = (*read.warnings, *(Caution("bands_overlap", text) for text in overlaps))
    return Market(
        links,
        given.get("capacity", from_file.get("capacity", 1.0)),
        _utility(links.users, given, from_file),
        user_names=read.user_names,
        provider_names=read.provider_names,
        radio=radio,
        notes=read.notes,
        warnings=tuple(dict.fromkeys(doubts)),
        series=read.series if isinstance(read, Market) else None,
    )


def _utility(users: int, given: Given, from_file: Given) -> Utility:
    values = {key: v for key, v in {**from_file, **given}.items() if key in ("utility", *NUMBERS)}
    utility, kinds = from_description(users, **values), values.get("utility", "log")
    for name in sorted(idle_numbers(kinds) & given.keys()):
        used = " and ".join(dict.fromkeys(np.ravel(kinds).tolist()))
        partner = "exponential or MODULE:NAME" if name == "scale" else "alpha-fair"
        raise InputError(
            f"{name} has no effect on {used} utilities; it goes with utility {partner}"
        )
    return utility
