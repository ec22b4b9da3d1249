"""A market's channels as time passes: fading drifts, and users walk or follow a trace.

Each link's SNR is a mean, set by its path or by the measurement, times the power of a gain. The
gains start at the values that the market's own channels imply, so nothing jumps at time 0. The
state has a fixed size, and the same seed and steps give the same channels.
"""

from __future__ import annotations

import numpy as np

from bandmarket.arrays import Bools, Floats
from bandmarket.deployment import Radio
from bandmarket.errors import InputError
from bandmarket.market import Links, Market
from bandmarket.moving import MovingChannels
from bandmarket.radio import geometry, propagation
from bandmarket.radio.averaging import RunningMean
from bandmarket.radio.fading import UNIT_RAYLEIGH, Clarke, Fading, log_power
from bandmarket.radio.interference import Interference
from bandmarket.radio.parameters import Stream, magnitude, stream, whole
from bandmarket.radio.reception import Reception
from bandmarket.radio.shadowing import Shadowing
from bandmarket.radio.walking import Followers, Walkers
from bandmarket.series import MAX_MOVING_PAIRS


class Motion(MovingChannels):
    """Moving channels on a fixed set of `links`: every pair that can ever be linked.

    `coherence_s` is the lag at which a gain's autocorrelation is one half. Without it a TR 38.901
    radio's gains follow Clarke's model, and others are frozen. A trace is played `playback` times
    as fast as it was recorded. `channel` is the mean of the last `average` steps.
    `links.channel` keeps the channels of time 0, with 0 for the pairs then out of range.
    """

    def __init__(
        self,
        market: Market,
        seed: int,
        *,
        coherence_s: float | None = None,
        speed_mps: float = 0.0,
        playback: float = 1.0,
        average: int = 1,
    ) -> None:
        self._coherence_s = None if coherence_s is None else magnitude("coherence", coherence_s)
        self._radio = radio = market.radio or Radio.unplaced(market.providers)
        self._movers = _movers(radio, seed, magnitude("speed", speed_mps, zero=True), playback)
        roaming = self._movers is not None and (radio.range_m or radio.movement or radio.cells)
        self.links = links = _every_pair(market.links) if roaming else market.links
        self.channel, self._heard = links.channel, links.channel > 0
        self._scale_mhz = radio.scale_mhz(links.provider)
        self._rng = stream(seed, Stream.DRIFT)
        self._interference = Interference(radio, links) if radio.interference else None
        self._reception = None if radio.user_xy_m is None else Reception(radio)
        self._shadowing = None
        if self._reception is not None and radio.cells is not None and roaming:
            self._shadowing = Shadowing(self._reception, links, stream(seed, Stream.SHADOWS))

        known = market.links.log_snr
        if known is None:
            known = propagation.implied_log_snr(
                self.channel[self._heard], self._scale_mhz[self._heard]
            )
        law = Fading.of(radio)
        self._law = law or UNIT_RAYLEIGH
        self._start_fading(known, law)
        self._clarke = None
        if law and self._shadowing and coherence_s is None and radio.carrier_hz is not None:
            self._clarke = Clarke(law, self._gains, radio.carrier_hz[links.provider], self._rng)
        self._log_snr = self._log_mean + log_power(self._gains)
        self._mean = None
        if whole("average", average, least=1) > 1:
            self._mean = RunningMean(average, len(links))
            self._mean.add(self.channel, self._log_snr, self._heard)
        # As `Links.log_snr`.
        self.log_snr = self._log_snr if self._mean or self._interference else None

    @property
    def user_xy_m(self) -> Floats | None:
        """Shape (I, 2): where the users are now, or None where positions are unknown."""
        return self._radio.user_xy_m if self._movers is None else self._movers.xy_m

    @property
    def users_present(self) -> Bools | None:
        """Shape (I,): who is there according to the trace, or None without one."""
        return self._movers.present if isinstance(self._movers, Followers) else None

    def advance(self, dt_s: float) -> Floats:
        """Shape (L,): the channel of each of `links` `dt_s` later, and 0 when out of range."""
        dt_s = magnitude("the time step", dt_s, zero=True)
        if dt_s == 0 or (self._movers is None and self._coherence_s is None):
            return self.channel.copy()
        if self._movers is not None:
            travelled_m = self._movers.move(dt_s)[self.links.user]
            self._log_mean, self._heard = self._along_paths(travelled_m)
            if self._clarke is not None:
                self._gains = self._clarke.move(travelled_m)
        if self._coherence_s is not None:
            self._gains = self._law.drift(self._rng, self._gains, dt_s / self._coherence_s)
        self._log_snr = self._log_mean + log_power(self._gains)
        if self._mean is not None:
            self._mean.add(self._rate(self._log_snr), self._log_snr, self._heard)
        return self._publish()

    def transmit(self, transmitting: Bools) -> Floats:
        """The channels when only these sites (J,) interfere, as they do from now on."""
        if self._interference is None:
            return self.channel.copy()
        self._interference = Interference(self._radio, self.links, transmitting)
        if self._mean is not None:
            self._mean.revise(self._rate)
        return self._publish()

    def _publish(self) -> Floats:
        if self._mean is not None:
            self.channel, self.log_snr = self._mean.means()
        else:
            self.channel = self._rate(self._log_snr) * self._heard
            self.log_snr = self._log_snr if self._interference else None
        return self.channel.copy()

    def _rate(self, log_snr: Floats) -> Floats:
        if self._interference is not None:
            log_snr = self._interference.log_sinr(log_snr)
        return propagation.rate(log_snr, self._scale_mhz)

    def _start_fading(self, known: Floats, law: Fading | None) -> None:
        """Split the ln SNR that is `known` of each heard link into a mean and a gain."""
        links, heard, reception = self.links, self._heard, self._reception
        self._log_mean, in_range = known, heard
        if reception is not None:
            self._log_mean, in_range = self._along_paths(np.zeros(len(links)))
        log_fade = np.zeros(len(links))
        log_fade[heard] = known - self._log_mean[heard]
        self._gains = np.ones(len(links), np.complex128)
        fixed = heard & in_range  # rounding can put a link just out of range
        if law is not None:
            self._gains[~heard] = law.draw(self._rng, len(links) - len(known))
            if reception is not None and self._interference is not None:
                log_fade[~heard] = reception.log_fade(links.user[~heard], links.provider[~heard])
                fixed = np.ones_like(heard)
        self._gains[fixed] = self._law.with_power(self._rng, np.exp(log_fade[fixed]))

    def _along_paths(self, travelled_m: Floats) -> tuple[Floats, Bools]:
        """Shapes (L,): ln SNR before fading, and whether the user is there and in range."""
        radio, reception, xy_m = self._radio, self._reception, self.user_xy_m
        assert reception is not None and xy_m is not None
        user, provider = self.links.user, self.links.provider
        reception.place(xy_m)
        apart = reception.distance_m(user, provider)
        heard = apart <= ((radio.range_m if self._movers else None) or np.inf)
        if (present := self.users_present) is not None:
            heard &= present[user]
        if self._shadowing is not None:
            return self._shadowing.log_mean(apart, travelled_m), heard
        return reception.log_mean_at(user, provider, apart), heard


def _movers(
    radio: Radio, seed: int, speed_mps: float, playback: float
) -> Walkers | Followers | None:
    if radio.movement is not None:
        if speed_mps:
            raise InputError(
                f"speed is {speed_mps:g} m/s, but the users follow a movement file; "
                "playback makes them faster or slower"
            )
        return Followers(radio.movement, magnitude("playback", playback))
    if not speed_mps:
        return None
    if radio.user_xy_m is None or radio.bounds_m is None:
        raise InputError(
            f"speed is {speed_mps:g} m/s, but this market has no positions; "
            "expected a generated market, or sites and positions"
        )
    return Walkers(radio.user_xy_m, radio.bounds_m, stream(seed, Stream.WAYPOINTS), speed_mps)


def _every_pair(links: Links) -> Links:
    pairs = links.users * links.providers
    if pairs > MAX_MOVING_PAIRS:
        raise InputError(
            f"moving users can reach any provider, which makes {pairs:,} pairs; "
            f"expected at most {MAX_MOVING_PAIRS:,}: use fewer nodes, or a speed of 0"
        )
    user, provider = geometry.all_pairs(links.users, links.providers)
    return Links(links.users, links.providers, user, provider, links.dense(links.channel).ravel())
