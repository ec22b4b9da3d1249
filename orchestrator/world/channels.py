"""The true channels of a run, round by round: as they move, and as sites fall silent."""

import math

import numpy as np

from bandmarket.arrays import Bools, Floats, Ints
from bandmarket.errors import Caution, InputError
from bandmarket.market import Market
from bandmarket.moving import MovingChannels, Playback
from bandmarket.radio.interference import interfered
from bandmarket.radio.motion import Motion
from bandmarket.series import MOST_FORESEEN, Computed, Series
from orchestrator.scenario import Scenario
from orchestrator.scenario.units import MOST_ROUNDS, rounds, seconds


class Channels:
    """`channel` and `log_snr` are those of `links` now. They move up to round `moves_until`.

    By a movement trace or a series, `users_present` (I,) are there, and have made so many
    `arrivals` (I,).
    """

    def __init__(self, scenario: Scenario, market: Market, tick_s: float) -> None:
        self._radio = radio = market.radio
        self._motion: MovingChannels | None = None
        self._tick_s, self.moves_until, series = tick_s, 0.0, market.series
        self.warnings: list[Caution] = []
        until = scenario.motion_until
        if scenario.all_pairs and not isinstance(series, Computed):
            raise InputError("all_pairs has no effect here; it goes with a channel function")
        movement = radio and radio.movement
        if scenario.playback is not None and not movement:
            raise InputError("playback has no effect here; it goes with a movement file")
        if series is not None:
            for key in ("coherence", "speed", "average"):
                if getattr(scenario, key):
                    raise InputError(
                        f"{key} has no effect on {series.name}, which sets every round"
                    )
            self.moves_until = min(
                series.last, math.inf if until is None else rounds(until, tick_s)
            )
            self._motion = self._playback(series, scenario)
        elif scenario.moving or movement:
            playback = scenario.playback or 1.0
            self._motion = Motion(
                market,
                scenario.seed,
                coherence_s=None if scenario.coherence is None else seconds(scenario.coherence),
                speed_mps=scenario.speed,
                playback=playback,
                average=max(rounds(scenario.average or 1, tick_s), 1),
            )
            self.moves_until = math.inf if until is None else rounds(until, tick_s)
            if movement and scenario.coherence is None:
                last = min(movement.ends_s / playback / tick_s, MOST_ROUNDS)
                self.moves_until = min(self.moves_until, math.ceil(round(last, 9)))
        elif scenario.motion_until is not None or scenario.average is not None:
            key = "average" if scenario.motion_until is None else "motion_until"
            raise InputError(f"{key} needs coherence or speed, or a movement file or series")
        self.links = market.links if self._motion is None else self._motion.links
        self.users_move = bool(scenario.speed or movement or series)
        self.channel = self.links.channel
        self.users_present = None if self._motion is None else self._motion.users_present
        self.arrivals: Ints | int = 0
        self._transmitting: Bools | bool = True

    def _playback(self, series: Series, scenario: Scenario) -> Playback:
        end = self.moves_until
        if end > MOST_FORESEEN:
            end = min(end, scenario.max_rounds or math.inf)
        linked = None if scenario.all_pairs else series.linked(end)
        if linked is None and not scenario.all_pairs:
            text = (
                f"{series.name} has no end within {MOST_FORESEEN:,} rounds, so every pair counts "
                "as a link and carries messages; give motion_until or max_rounds to leave out "
                "those that never have a channel"
            )
            self.warnings.append(Caution("all_pairs", text))
        if linked is not None and not linked.any():
            raise InputError(f"{series.name} has no link in any round")
        return Playback(series, np.ones(series.shape, bool) if linked is None else linked, end)

    @property
    def log_snr(self) -> Floats | None:
        return (self._motion or self.links).log_snr

    @property
    def user_xy_m(self) -> Floats | None:
        placed = self._motion or self._radio
        return None if placed is None or placed.user_xy_m is None else placed.user_xy_m.copy()

    def advance(self) -> bool:
        """Move on by a round. Returns whether any user has entered or left."""
        assert self._motion is not None
        self.channel = self._motion.advance(self._tick_s)
        before, now = self.users_present, self._motion.users_present
        if before is None or now is None or np.array_equal(before, now):
            return False
        self.users_present, self.arrivals = now, self.arrivals + (now & ~before)
        return True

    def transmit(self, present: Bools) -> None:
        """Only the providers that are `present` interfere."""
        radio = self._radio
        if radio is None or not radio.interference or np.all(present == self._transmitting):
            return
        self._transmitting = present
        if self._motion is not None:
            self.channel = self._motion.transmit(present)
        else:
            links = self.links if present.all() else interfered(radio, self.links, present)
            self.channel = links.channel
