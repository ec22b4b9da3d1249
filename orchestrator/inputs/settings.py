"""The settings that describe a market: one schema behind the flags, the scenario file and Python.

None means "not given". That keeps a default from overriding what a file holds, and lets `build`
refuse a setting that its source would ignore.
"""

from collections.abc import Callable
from functools import cache, partial
from hashlib import file_digest
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated, Any
from uuid import uuid4

from pydantic import ConfigDict, Field, model_validator

from bandmarket.market import Market
from bandmarket.radio.fading import FADINGS
from bandmarket.utilities import KINDS, Utility
from nodes.code import refer
from nodes.utilities import as_one
from orchestrator.inputs.archive import save_market
from orchestrator.inputs.build import playable_market
from orchestrator.inputs.radio import Metres, Numbers, RadioSettings
from orchestrator.inputs.reading import ReadSettings
from orchestrator.inputs.values import by, declaration, each, number, whole, word
from orchestrator.tables import limits, units
from orchestrator.tables.headings import PROVIDER, USER, has_any

_POSITIVE = by(each(number("a number above 0", lambda x: x > 0)))
_MEGAHERTZ = by(each(number("MHz above 0, such as 20", lambda x: 0 < x <= 1e6, units.MEGAHERTZ)))
_EXPONENT = by(number("an exponent from 0 to 10", lambda x: 0 <= x <= 10))
_RATIO = by(number("a ratio of 0 or more, not in dB", lambda x: x >= 0))
_NOISE = by(number("dBm from -200 to below 0, such as -95", lambda x: -200 <= x < 0, units.DBM))
_SHIFT = by(each(number("Mbit/s of 0 or more", lambda x: x >= 0)))
_OF_TEXT = {"encoding", "decimal", "delimiter", "sheet", "header", "where"}
_NODES = (*USER, *PROVIDER)  # a DataFrame with such a column is no matrix of channels


def _kind(value: Any) -> str:
    if isinstance(value, Utility):
        return refer(value)
    if isinstance(value, str) and ":" in value:
        return value.strip()
    try:
        return word(*KINDS)(value)
    except ValueError:
        raise ValueError(f"expected {', '.join(KINDS)} or MODULE:NAME") from None


def _function(value: Any) -> str:
    if callable(value):
        return refer(value)
    if not (isinstance(value, str) and ":" in value):
        raise ValueError("expected MODULE:NAME, a function of the round")
    return value.strip()


@cache
def _scratch() -> TemporaryDirectory[str]:
    return TemporaryDirectory(prefix="bandmarket-")


def _kept(name: str, write: Callable[[Path], object]) -> Path:
    """A file that lasts until this process ends, so that settings stay plain values."""
    write(draft := Path(_scratch().name, uuid4().hex))
    with draft.open("rb") as file:
        folder = draft.with_name(file_digest(file, "sha256").hexdigest()[:24])
    folder.mkdir(exist_ok=True)
    if (path := folder / name).exists():
        draft.unlink()
    else:
        draft.replace(path)
    return path


def _table_file(table: Any) -> Any:
    """A DataFrame as a file. An index that says anything comes last, after its columns."""
    if not hasattr(table, "to_csv"):
        return table
    table = table.to_frame() if table.ndim == 1 else table
    index, headed = table.index, type(table.columns).__name__ != "RangeIndex"
    if any(index.names) or index.dtype.kind not in "iu":
        names = [name or "name" for name in index.names]
        table = table.reset_index(names=names, allow_duplicates=True)
        table = table.iloc[:, [*range(len(names), table.shape[1]), *range(len(names))]]
    return _kept("DataFrame.csv", partial(table.to_csv, index=False, header=headed))


TableFile = Annotated[Path | None, by(_table_file)]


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
        None,
        description="Table of channels in Mbit/s, a row a user; an .npy series of such tables; "
        "or a saved channels.npz.",
    )
    channel_model: Annotated[str | None, by(_function)] = Field(
        None, description="MODULE:NAME of a function that gives each round's table of channels."
    )
    rssi: TableFile = Field(None, description="Table of signal strengths in dBm, a row a user.")
    sites: TableFile = Field(
        None, description="Table of providers, with latitude and longitude or x and y."
    )
    positions: TableFile = Field(
        None,
        description="Table of users, with latitude and longitude or x and y; or a movement file.",
    )

    capacity: Annotated[Numbers, _POSITIVE] = Field(
        None, description="Capacity: one value, or one for each provider (default 1)."
    )
    bandwidth: Annotated[Numbers, _MEGAHERTZ] = Field(
        None, description="Bandwidth in MHz: one value, or one for each provider (default 20)."
    )
    utility: Annotated[str | tuple[str, ...] | None, by(each(_kind)), by(as_one)] = Field(
        None,
        description="log, alpha-fair, exponential or MODULE:NAME: one kind, or one for each user "
        "(default log).",
    )
    alpha: Annotated[Numbers, _POSITIVE] = Field(
        None,
        description="Alpha of alpha-fair users: one value, or one for each user (default 0.5).",
    )
    shift: Annotated[Numbers, _SHIFT] = Field(
        None, description="Mbit/s added to an alpha-fair user's rate in its utility (default 0)."
    )
    scale: Annotated[Numbers, _POSITIVE] = Field(
        None,
        description="Mbit/s at which an exponential utility is 63% full: one value, or one for "
        "each user (default 10). It stretches a utility of your own likewise (default 1).",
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

    @model_validator(mode="before")
    @classmethod
    def _channels_from_python(cls, settings: Any) -> Any:
        """`channels` may also be a table, a series or a function of the round."""
        channels = settings.get("channels") if isinstance(settings, dict) else None
        if channels is None or isinstance(channels, str | PathLike | int | float | dict):
            return settings
        headed = map(str, getattr(channels, "columns", ()))
        if hasattr(channels, "to_csv") and (settings.get("columns") or has_any(headed, _NODES)):
            return settings | {"channels": _table_file(channels)}
        if not callable(channels):
            saved = _kept("channels.npz", partial(save_market, Market(channels)))
            return settings | {"channels": saved}
        if settings.get("channel_model") is not None:
            raise ValueError("channels and channel_model each give the market; expected only one")
        return settings | {"channels": None, "channel_model": channels}

    @model_validator(mode="before")
    @classmethod
    def _flags_for_a_trace(cls, settings: Any) -> Any:
        """Where a link trace is the only file, the settings for reading one are its own."""
        named = settings if isinstance(settings, dict) else {}
        given = {key for key, value in named.items() if value is not None}
        files = given & {"link_trace", "channels", "rssi", "sites", "positions"}
        if files != {"link_trace"} or not given & _OF_TEXT:
            return settings
        own = ReadSettings(**{key: settings[key] for key in given & _OF_TEXT}).model_dump()
        parts = [{key: value} for key, value in own.items() if value is not None]
        parts += [settings["trace_columns"]] if "trace_columns" in given else []
        text = ",".join(map(declaration, parts))
        return settings | dict.fromkeys(given & _OF_TEXT) | {"trace_columns": text}

    def given(self) -> dict[str, Any]:
        """The market's settings that were set, by name."""
        values = {name: getattr(self, name) for name in MarketSettings.model_fields}
        return {name: value for name, value in values.items() if value is not None}

    def build(self) -> Market:
        """The market. Raises `InputError` for a bad file or settings that do not go together."""
        return playable_market(self.given())
