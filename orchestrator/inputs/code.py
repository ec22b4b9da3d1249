"""The code that a market holds: its users' own utilities, and its channel model.

A market that was read from a file or from settings only names that code, so that `inspect` and
`report` run none of it.
"""

import numpy as np

from bandmarket.errors import InputError
from bandmarket.market import Market
from bandmarket.series import Computed
from nodes.code import find, refer
from nodes.utilities import loaded


def reference_of(series: Computed) -> str:
    """The reference of the function behind `series`."""
    return series.reference or refer(series.function)


def with_code(market: Market) -> Market:
    """`market` with the code that its references now lead to; itself if that is what it has."""
    utility, series = loaded(market.utility), market.series
    if isinstance(series, Computed):
        function = find(reference := reference_of(series))
        if function is not series.function or not np.array_equal(series.at(0), market.channels):
            saved = series.function is None
            series = Computed(function, reference, series.shape, series.all_pairs)
            if saved and not np.allclose(series.at(0), market.channels, 1e-9, 0):
                raise InputError(
                    f"{series.name} does not give the channels that the market was saved with; "
                    "run the folder's scenario.toml for those, or choose one with --channel-model"
                )
    if utility is market.utility and series is market.series:
        return market
    return Market(
        market.links if series is None or series is market.series else series,
        market.capacity,
        utility,
        user_names=market.user_names,
        provider_names=market.provider_names,
        radio=market.radio,
        notes=market.notes,
        warnings=market.warnings,
        series=series,
    )
