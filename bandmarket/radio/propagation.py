"""From distance or signal strength to a signal-to-noise ratio, and from that to a rate.

Ratios are held as natural logarithms, so no channel a user can give overflows on the way back.
Both rate laws have the form c = W · efficiency · ln(1 + SNR).
"""

import math

import numpy as np

from bandmarket.arrays import Floats

REFERENCE_DB, REFERENCE_M = 25.0, 5.0
NEAREST_M = 1.0
FAINTEST = -700.0  # a ratio below this would round to a rate of 0, which is no link
NATS_PER_DB = math.log(10) / 10


def log_snr_at(distance_m: Floats, path_loss: float) -> Floats:
    """ln(S / d^n) before fading: 25 dB at 5 m whatever the exponent n, and d at least 1 m."""
    spread = np.log(np.maximum(distance_m, NEAREST_M) / REFERENCE_M)
    return REFERENCE_DB * NATS_PER_DB - path_loss * spread


def log_snr_measured(rssi_dbm: Floats, noise_dbm: Floats | float) -> Floats:
    """ln 10^((rssi − noise)/10)."""
    return (rssi_dbm - noise_dbm) * NATS_PER_DB


def rate(log_snr: Floats, scale_mhz: Floats) -> Floats:
    """c in Mbit/s, where `scale_mhz` is W · efficiency."""
    return scale_mhz * np.logaddexp(0.0, log_snr)


def implied_log_snr(channel: Floats, scale_mhz: Floats) -> Floats:
    """The inverse of `rate`, for channels above 0."""
    nats = channel / scale_mhz
    return nats + np.log(-np.expm1(-nats))
