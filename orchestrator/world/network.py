"""Each link's emulator settings, from the layers of a scenario.

Later layers win, setting by setting: the top level, then `uplink` or `downlink`, then `overrides`
in order, then the network events that hold.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bandmarket.arrays import Bools, Floats, Ints
from bandmarket.errors import InputError
from bandmarket.market import Links
from broker.links.delay import LONGEST_TICKS
from broker.links.reliable import LEAST_RTO_S
from nodes.brief import Conditions, Role
from orchestrator.inputs.delays import LinkTrace
from orchestrator.inputs.link_trace import link_trace_of
from orchestrator.scenario import Scenario
from orchestrator.scenario.network import Impairments, reliability
from orchestrator.scenario.units import ticks
from orchestrator.world.selection import Selection, touching
from orchestrator.world.timeline import INBOUND, Scheduled


class Network:
    """`chosen` has the nodes of each of the scenario's overrides."""

    def __init__(
        self, scenario: Scenario, chosen: Sequence[Selection], links: Links, tick_s: float
    ) -> None:
        self._scenario, self._links, self._tick_s = scenario, links, tick_s
        self._traces: dict[tuple[Path, str | None], LinkTrace] = {}
        self._overrides = [
            (override, touching(links, nodes))
            for override, nodes in zip(scenario.overrides, chosen, strict=True)
            if override.impairments()
        ]
        self._half_loss: dict[Role, Floats | None] = {}
        for layer in (scenario, scenario.uplink, scenario.downlink, *scenario.overrides):
            self.check(layer)

    def check(self, layer: Impairments) -> None:
        """Refuse now what would otherwise fail in mid-run."""
        self._profile(_settings(layer), "uplink")

    @property
    def notes(self) -> tuple[str, ...]:
        """How the link traces were read."""
        return tuple(note for trace in self._traces.values() for note in trace.notes)

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(warning for trace in self._traces.values() for warning in trace.warnings)

    def profiles(self, role: Role, events: Sequence[Scheduled]) -> Conditions:
        """The distinct profiles of the links into `role`, and which one each link has."""
        direction = INBOUND[role]
        layers: list[tuple[Impairments, Bools]] = [
            (layer, mask)
            for layer, mask in (
                *self._overrides,
                *((one.event, one.links(self._links)) for one in events),
            )
            if layer.direction in ("both", direction)  # type: ignore[attr-defined]
        ]
        kinds = [_settings(self._scenario) | _settings(getattr(self._scenario, direction))]
        kind_of: Ints = np.zeros(len(self._links), dtype=np.int64)
        for layer, mask in layers:
            before = kind_of.copy()
            for kind in np.unique(before[mask]):
                merged = kinds[kind] | _settings(layer)
                if merged not in kinds:
                    kinds.append(merged)
                kind_of[mask & (before == kind)] = kinds.index(merged)
        half = np.array([kind.get("half_loss_channel", np.nan) for kind in kinds])
        self._half_loss[role] = None if np.isnan(half).all() else half[kind_of]
        return {
            "profiles": [self._profile(kind, direction) for kind in kinds],
            "profile_of": kind_of if len(kinds) > 1 else None,
        }

    def extra_loss(self, role: Role, channel: Floats) -> Floats | None:
        """The loss that follows channel quality, under the last `profiles` of this role."""
        half = self._half_loss[role]
        return None if half is None else np.nan_to_num(np.exp2(-channel / half))

    def _profile(self, settings: dict[str, Any], direction: str) -> dict[str, Any]:
        profile = dict(settings)
        for key in ("half_loss_channel", "reliable", "duplex"):
            profile.pop(key, None)
        if model := reliability(settings):
            profile["rto_ticks"] = LEAST_RTO_S / self._tick_s
            profile |= {"duplex": True} if model == "duplex" else {}
        for key in ("latency", "jitter"):
            if key in profile:
                profile[f"{key}_ticks"] = ticks(profile.pop(key), self._tick_s)
                if profile[f"{key}_ticks"] > LONGEST_TICKS:
                    raise InputError(
                        f"{key} is {settings[key]}, more than {LONGEST_TICKS:.0f} ticks; "
                        "lower it or lengthen the tick"
                    )
        if source := profile.pop("link_trace", None):
            if source not in self._traces:
                self._traces[source] = link_trace_of(*source)
            delays_s = getattr(self._traces[source], direction)
            profile["trace_ticks"] = (delays_s / self._tick_s).round(9).tolist()
        return profile


def _settings(layer: Impairments) -> dict[str, Any]:
    """A trace and its columns are one setting, so that no file inherits those of another."""
    settings = layer.impairments()
    if layer.link_trace is not None:
        settings["link_trace"] = layer.link_trace, settings.pop("trace_columns", None)
    return settings
