"""The settings that describe a market: one schema behind the flags, the scenario file and Python.

None means "not given". That keeps a default from overriding what a file holds, and lets `build`
refuse a setting that its source would ignore.
"""

from pathlib import Path
from typing import Annotated, Any

from pydantic import ConfigDict, Field

from bandmarket.market import Market
from bandmarket.radio.fading import FADINGS
from bandmarket.utilities import KINDS
from orchestrator.inputs.build import build_market
from orchestrator.inputs.radio import Metres, Numbers, RadioSettings
from orchestrator.inputs.reading import ReadSettings
from orchestrator.inputs.values import by, each, number, whole, word
from orchestrator.tables import limits, units

_POSITIVE = by(each(number("a number above 0", lambda x: x > 0)))
_MEGAHERTZ = by(each(number("MHz above 0, such as 20", lambda x: 0 < x <= 1e6, units.MEGAHERTZ)))
_EXPONENT = by(number("an exponent from 0 to 10", lambda x: 0 <= x <= 10))
_RATIO = by(number("a ratio of 0 or more, not in dB", lambda x: x >= 0))
_NOISE = by(number("dBm from -200 to below 0, such as -95", lambda x: -200 <= x < 0, units.DBM))


class MarketSettings(ReadSettings, RadioSettings):
    """A market by its source: a seed, a grid, a table of channels or RSSI, or a file of sites."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    users: Annotated[int | None, by(whole(1, limits.MAX_USERS))] = Field(
        None, description="Users to place by the seed (default 20; on a grid 10 a sector)."
    )
    providers: Annotated[int | None, by(whole(1, limits.MAX_PROVIDERS))] = Field(
        None, description="Providers in a generated market (default 5)."
    )
    seed: Annotated[int, by(whole(0, 2**63 - 1))] = Field(
        1, description="Seed of every random draw."
    )
    area: Metres = Field(
        None, description="Side of a generated market's square, in metres (default 200)."
    )
    channels: Path | None = Field(
        None, description="Table of channels in Mbit/s, a row a user, or a saved channels.npz."
    )
    rssi: Path | None = Field(None, description="Table of signal strengths in dBm, a row a user.")
    sites: Path | None = Field(
        None, description="Table of providers, with latitude and longitude or x and y."
    )
    positions: Path | None = Field(
        None,
        description="Table of users, with latitude and longitude or x and y; or a movement file.",
    )

    capacity: Annotated[Numbers, _POSITIVE] = Field(
        None, description="Capacity: one value, or one for each provider (default 1)."
    )
    bandwidth: Annotated[Numbers, _MEGAHERTZ] = Field(
        None, description="Bandwidth in MHz: one value, or one for each provider (default 20)."
    )
    utility: Annotated[str | tuple[str, ...] | None, by(each(word(*KINDS)))] = Field(
        None, description="log or alpha-fair: one kind, or one for each user (default log)."
    )
    alpha: Annotated[Numbers, _POSITIVE] = Field(
        None,
        description="Alpha of alpha-fair users: one value, or one for each user (default 0.5).",
    )
    weight: Annotated[Numbers, _POSITIVE] = Field(
        None, description="Willingness to pay: one value, or one for each user (default 1)."
    )

    range: Metres = Field(
        None, description="Metres beyond which there is no link (default: no limit)."
    )
    fading: Annotated[str | None, by(word(*FADINGS))] = Field(
        None,
        description="rayleigh, rician or none (default rayleigh). With a 38.901 radio the "
        "default is none, and the fading of moving users is Clarke's.",
    )
    rician_k: Annotated[float | None, _RATIO] = Field(
        None, description="Rician K: line-of-sight power over scattered power (default 4)."
    )
    path_loss: Annotated[float | None, _EXPONENT] = Field(
        None, description="Path-loss exponent (default 3)."
    )
    noise: Annotated[float | None, _NOISE] = Field(
        None,
        description="Noise floor of --rssi or a 38.901 radio, in dBm (default -95; RSRP -125.8).",
    )

    def given(self) -> dict[str, Any]:
        """The market's settings that were set, by name."""
        values = {name: getattr(self, name) for name in MarketSettings.model_fields}
        return {name: value for name, value in values.items() if value is not None}

    def build(self) -> Market:
        """The market. Raises `InputError` for a bad file or settings that do not go together."""
        return build_market(self.given())
