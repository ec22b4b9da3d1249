"""What users believe their channels to be, when they measure them badly."""

import numpy as np

from bandmarket.arrays import Floats
from bandmarket.deployment import Radio
from bandmarket.market import Links, Market
from bandmarket.radio import propagation

_STREAM = 201  # of the scenario's seed, apart from the radio's


class Estimates:
    """Each link's SNR is off by a normal error of `error_db`, which stays for the whole run."""

    def __init__(self, market: Market, links: Links, seed: int, error_db: float) -> None:
        self._scale_mhz = (market.radio or Radio.unplaced(market.providers)).scale_mhz(
            links.provider
        )
        error = np.random.default_rng([seed, _STREAM]).normal(0, error_db, len(links))
        self._log_error = propagation.log_snr_measured(error, 0.0)

    def of_log_snr(self, log_snr: Floats) -> Floats:
        return log_snr + self._log_error

    def of(self, channel: Floats) -> Floats:
        """(L,): a link that is out of range is known to be."""
        with np.errstate(divide="ignore"):
            log_snr = propagation.implied_log_snr(channel, self._scale_mhz)
        return propagation.rate(self.of_log_snr(log_snr), self._scale_mhz)
