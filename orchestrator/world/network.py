"""Each link's emulator settings, from the layers of a scenario.

Later layers win, setting by setting: the top level, then `uplink` or `downlink`, then `overrides`
in order, then the network events that hold.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bandmarket.arrays import Bools, Floats, Ints
from bandmarket.errors import InputError
from bandmarket.market import Links
from broker.links.delay import LONGEST_TICKS
from broker.links.reliable import LEAST_RTO_S
from nodes.brief import Conditions, Role
from orchestrator.inputs.delays import LinkTrace
from orchestrator.inputs.link_trace import link_trace_of
from orchestrator.scenario import Event, Scenario
from orchestrator.scenario.network import Impairments, Override, reliability
from orchestrator.scenario.units import ticks
from orchestrator.world.selection import Selection, touching
from orchestrator.world.timeline import INBOUND, Scheduled

SPARE_KINDS = 32  # from this many on, those that no link has any longer are dropped


class LinkKind(NamedTuple):
    settings: dict[str, Any]  # as a scenario gives them
    profile: dict[str, Any]  # as the emulator takes them


class Layout(NamedTuple):
    """The distinct settings of the links into one role, and which each link has."""

    kinds: list[LinkKind]
    kind_of: Ints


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

    def plain(self, role: Role) -> Layout:
        """The links into `role` while no event holds."""
        scenario, direction = self._scenario, INBOUND[role]
        settings = _settings(scenario) | _settings(getattr(scenario, direction))
        layout = Layout([self._kind(settings, role)], np.zeros(len(self._links), dtype=np.int64))
        for override, links in self._overrides:
            layout = self._with(layout, role, override, links)
        return layout

    def lay(self, role: Role, one: Scheduled, layout: Layout) -> Layout:
        """`layout` under one more network event."""
        return self._with(layout, role, one.event, one.links(self._links))

    def profiles(self, role: Role, layout: Layout) -> Conditions:
        """The distinct profiles of the links into `role`, and which one each link has."""
        kinds, kind_of = layout
        half = np.array([kind.settings.get("half_loss_channel", np.nan) for kind in kinds])
        self._half_loss[role] = None if np.isnan(half).all() else half[kind_of]
        return {
            "profiles": [kind.profile for kind in kinds],
            "profile_of": kind_of if len(kinds) > 1 else None,
        }

    def _with(self, layout: Layout, role: Role, layer: Event | Override, links: Bools) -> Layout:
        if layer.direction not in ("both", INBOUND[role]):
            return layout
        kinds, kind_of, own = list(layout.kinds), layout.kind_of.copy(), _settings(layer)
        known = [kind.settings for kind in kinds]
        for kind in np.unique(layout.kind_of[links]):
            if (merged := known[kind] | own) not in known:
                known.append(merged)
                kinds.append(self._kind(merged, role))
            kind_of[links & (layout.kind_of == kind)] = known.index(merged)
        if len(kinds) > SPARE_KINDS:
            used, kind_of = np.unique(kind_of, return_inverse=True)
            kinds = [kinds[kind] for kind in used]
        return Layout(kinds, kind_of)

    def _kind(self, settings: dict[str, Any], role: Role) -> LinkKind:
        return LinkKind(settings, self._profile(settings, INBOUND[role]))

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
