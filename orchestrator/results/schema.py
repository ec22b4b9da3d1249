"""The fields of `result.json`, once: `Result` has them as attributes, and reports read them back.

The manual's list of them is made from the text under each. A new field is a line of `Outcome` and
a line of `Result.of`. It needs a default, which is what a result written before it has. In the
file, null stands for a number that was not finite.
"""

import math
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal, NotRequired

import numpy as np
from pydantic import (
    BeforeValidator,
    GetPydanticSchema,
    NonNegativeInt,
    StrictBool,
    TypeAdapter,
    ValidationError,
)
from pydantic_core.core_schema import no_info_after_validator_function
from typing_extensions import TypedDict  # pydantic refuses Python 3.11's own

from bandmarket.arrays import Floats, Ints
from bandmarket.errors import InputError
from orchestrator.verdict import Diagnosis

Number = Annotated[float, BeforeValidator(lambda value: math.nan if value is None else value)]
Index = NonNegativeInt


def _array(of: Any, dtype: type) -> GetPydanticSchema:
    """Checked as a list, and held as an array."""
    return GetPydanticSchema(
        lambda _, schema: no_info_after_validator_function(
            lambda values: np.array(values, dtype=dtype), schema(of)
        )
    )


class ErrorFields(TypedDict):
    price: Number
    clearing: Number
    rate: Number


class MomentFields(TypedDict):
    round: int
    errors: ErrorFields


class MessageFields(TypedDict):
    """Market messages, counted for each receiver: a price that 20 users hear counts 20 times."""

    sent: int
    """Counted by the sender."""
    delivered: int
    """Counted by the receiver."""
    dropped: int
    """By the link emulator, a partition, or a provider that is down."""
    no_receiver: NotRequired[int]
    """Prices for users who were absent or out of range. They are counted from the scenario, so on
    free-running clocks this and `dropped` can be off by the ticks that providers missed.
    """
    in_flight: int
    """The rest: on their way at the end, or lost with a real process or broker."""
    duplicated: int
    """Extra copies, which `delivered` leaves out."""
    bytes: NotRequired[int]
    """Of all that were `sent`, each as one plain message, without its topic or the transport's own
    bytes. It is worked out from the counts, with the round for each sequence number.
    """
    uplink_bytes: NotRequired[int]
    """The demands' part of that."""
    downlink_bytes: NotRequired[int]
    """The prices' part, counted for each receiver."""
    bytes_per_handset_s: NotRequired[float]
    """`bytes` for each of the market's users and each second of the run's rounds."""
    rejected: dict[str, int]
    """By reason, the messages that broke the protocol."""


class CodeFields(TypedDict):
    bandmarket: str
    user: str | None


class AbsentFields(TypedDict):
    users: list[Index]
    providers: list[Index]


class EventFields(TypedDict):
    """An event is followed from its start until the market has converged after its end. Events that
    overlap are each charged the rounds that they share. While a real broker is down no telemetry
    arrives, so those rounds repeat the last known state.
    """

    kind: str
    """As in the scenario, or `killed` for a process that was ended from outside."""
    node: list[str]
    """The nodes that it befell."""
    at: int
    """Its first round."""
    until: int | None
    """The round at which it was undone, if it was."""
    worst_errors: ErrorFields | None
    """The largest of each error, against the market as it then stood."""
    recovery_rounds: int | None
    """From its end, or its start if it has none, to the first round of a streak."""
    confirmed: NotRequired[bool | None]
    """Whether that streak lasted for the hold before the next change or the end of the run."""
    welfare_lost: Number
    """The optimum less the ledger's welfare, summed over `rounds_measured`."""
    unserved_rounds: NotRequired[int]
    """Those of them in which a user's utility was −∞. The sums of welfare leave them out."""
    rounds_measured: NotRequired[int]
    """The rounds for which it was followed."""
    oversold: NotRequired[Number]
    """Capacity held beyond supply, summed over those rounds."""
    others_welfare_lost: NotRequired[Number]
    """What the honest users lost against the equilibrium while a player misbehaved."""


class FloorFields(TypedDict):
    rounds: int
    errors: ErrorFields
    welfare_lost: Number
    welfare_lost_share: float | None


class OutageFields(TypedDict):
    first_round: int
    last_round: int
    seconds: float
    processes: int
    hosts: NotRequired[list[str]]


class HostFields(TypedDict):
    host: str | None
    seats: list[str]
    tick_s: float | None


class TimingFields(TypedDict):
    """How well the testbed kept up."""

    tick_s: float
    """The length of a round."""
    wall_s: float
    """From the first round to the last."""
    mean_age_ticks: float | None
    """How many newer prices a provider had posted than the one that a demand in use answered: the
    round trip that the rule felt, emulated and real together.
    """
    mean_transit_s: float | None
    """The real time through the broker, from an echo that each node sends itself every second."""
    missed_ticks: int
    """Ticks that the machine made nodes sleep through."""
    missed_share: float
    """Their share of all ticks."""
    outages: NotRequired[list[OutageFields]]
    """Each real, unplanned outage or stall: `first_round`, `last_round`, `seconds`, how many
    `processes` were out of touch, the first ten of their `seats`, and their `hosts`.
    """
    suggested_tick: NotRequired[str | None]
    """After an overload, a tick that would do."""
    hosts: NotRequired[list[HostFields]]
    """For each `host` of a live run, the `seats` that it played, and the `tick_s` that its
    processor and its path needed, where `orchestrate` measured one. A node that names no host is
    under null.
    """
    worst_transit_s: NotRequired[float | None]
    """The longest time through the broker."""
    crowded_ticks: NotRequired[int]
    """Ticks in which a message gave way to a newer one, because the broker or a node was behind."""
    stale_rounds: NotRequired[int]
    """Rounds that were not fresh."""


class ServiceFields(TypedDict):
    """One side of the comparison, over the users who hear a site."""

    welfare: Number
    """The sum of the utilities."""
    rate_p5: Number
    """The 5th percentile of the users' rates in Mbit/s, zeros included."""
    rate_median: Number
    """Their median."""
    jain: float | None
    """Jain's index of them; null if all are 0."""
    unserved: int
    """Users who get nothing, such as those whom `log` utility prices out."""
    load: list[Number]
    """Users at each site. One who buys from several counts at each by the share of its rate."""
    rate_mean: NotRequired[Number]
    """The mean of the users' rates."""


class QuantileFields(TypedDict):
    market: list[Number]
    strongest: list[Number]


class ComparisonFields(TypedDict):
    """Under strongest-signal association each user joins the site that it hears best, which shares
    its capacity equally. The market's sites never idle either: each shares out its whole
    capacity in proportion to the demands that it has heard. Where the market changes, the rule
    `strongest` is played through the same links and events; at rest it has a closed form.
    """

    market: ServiceFields
    """The market's side."""
    strongest: ServiceFields
    """The same under strongest-signal association."""
    gain: float | None
    """The share by which every strongest-signal rate must grow to equal the market's welfare. It is
    negative where the market does worse, and null where a welfare is −∞.
    """
    gain_as_bought: NotRequired[float | None]
    """The gain if users get only what they bought. Release 0.1 wrote this under `gain`."""
    idle: NotRequired[float | None]
    """The share that nobody bought of the capacity of the sites that had a customer."""
    better_off: int
    """Users whose rate is over 1% higher in the market."""
    worse_off: int
    """Users whose rate is over 1% lower."""
    quantiles: QuantileFields
    """The 101 percentiles of the rates, for `market` and `strongest`."""
    first_round: NotRequired[int]
    """Each user's rate is its mean from this round."""
    last_round: NotRequired[int]
    """To this one."""


class TotalFields(TypedDict):
    """The ledger summed over the nodes, as means a round. All but `rate_shared` are as bought."""

    first_round: int
    """The span's first round."""
    last_round: int
    """Its last."""
    rounds: int
    """Its length: 1 for a market at rest, unless `measure_from` is set."""
    unplayed_rounds: int
    """Those of them after the run had converged and ended. Each counts as its last round."""
    unserved_rounds: int
    """Rounds in which a user's utility was −∞. The next three figures leave them out."""
    welfare: Number
    """The sum of the users' utilities."""
    optimum: Number
    """That of each round's equilibrium; with one radio, of the split optimum."""
    welfare_lost: Number
    """`optimum` less `welfare`."""
    paid: Number
    """The users' payments, which are the providers' revenues."""
    surplus: Number
    """`welfare` less `paid`."""
    rate: Number
    """The sum of the users' rates in Mbit/s."""
    rate_shared: Number
    """The same if each site with a customer shares out all that it offers."""
    sold: Number
    """The capacity that was delivered."""


class ThroughputFields(TypedDict):
    """A file's throughput is its size over the time from its arrival to its last bit, and a
    session's is what it got over its length. One that is unfinished counts as it stands.
    """

    files: int
    """The files or sessions that arrived within the span."""
    unfinished: int
    """Those of them that had not ended."""
    mean_time_s: Number
    """From arrival to end. With any unfinished, the true mean is longer."""
    throughput_p5: Number
    """The 5th percentile in Mbit/s. Beyond 10,000 files, percentiles are within 0.03%."""
    throughput_median: Number
    """The median."""
    throughput_mean: Number
    """The mean."""
    quantiles: list[Number]
    """The 101 percentiles."""
    served_mbit: Number
    """In the whole run."""
    backlog_mbit: float | None
    """What was left of the files at the end. Sessions have none."""
    backlog: list[Number]
    """In Mbit, of the users who were there, at each of `backlog_rounds`."""


class TrafficFields(ThroughputFields):
    """Served at the ledger's shared rates."""

    kind: str
    """`files` or `sessions`."""
    first_round: int
    """The span's first round."""
    last_round: int
    """Its last."""
    arrived_mbit: float | None
    """The files of the whole run: `served_mbit` plus `backlog_mbit`."""
    backlog_rounds: list[int]
    """Up to 200 rounds, evenly spread."""
    strongest: ThroughputFields | None
    """The same traffic under the rule `strongest`, through the same links and events."""
    done_late_s: float | None
    """Free-running: how much later than in lockstep a handset learnt that its files were done, on
    the mean. It went on buying for that long, which the simulated baseline did not.
    """
    worst_done_late_s: float | None
    """The longest such wait."""


class CheatFields(TypedDict):
    """Means a round, over the rounds of the ledger's span in which a node misbehaved. If the span
    has none, they are of the last round in which one did.
    """

    first_round: int
    """The first of those rounds."""
    last_round: int
    """The last."""
    rounds: int
    """How many there were."""
    unserved_rounds: int
    """Those in which an honest user's utility was −∞. `optimum` and `harm` leave them out."""
    optimum: Number
    """The optimal welfare of the market without the cheating users."""
    harm: Number
    """`optimum` less the honest users' welfare."""
    paid: Number
    """What the cheating users paid."""
    surplus: Number
    """Their true utility less that, plus the revenue of the cheating providers."""
    gain: Number
    """`surplus` less what the same nodes get at the equilibrium. Above 0, cheating paid."""


class TrackingFields(TypedDict):
    """Of the rounds of the ledger's span in which the channels moved."""

    rounds: int
    """How many rounds that is."""
    mean_errors: ErrorFields
    """The mean of each error."""
    worst_errors: ErrorFields
    """The largest of each error."""
    mean_welfare: Number
    """By the ledger, as bought."""
    unserved_rounds: NotRequired[int]
    """Rounds in which a user's utility was −∞. The means of welfare leave them out."""
    mean_optimum: Number
    """The mean of each round's equilibrium welfare."""
    welfare_ratio: float | None
    """`mean_welfare` over `mean_optimum`, where that has a meaning."""
    mean_oversold: Number
    """The mean capacity held beyond supply."""
    handovers: int
    """Times that a user's main provider changed."""
    strongest_handovers: NotRequired[int]
    """The same under the rule `strongest`."""
    strongest_handovers_3db: NotRequired[int]
    """The same with 3 dB of hysteresis, and no delay."""
    equilibrium_gain: NotRequired[float | None]
    """The gain of a market at equilibrium in every round, over strongest signal with no delay."""
    round_gain: NotRequired[float | None]
    """The mean of each round's own gain, over the rounds in which that is defined."""
    equilibrium_round_gain: NotRequired[float | None]
    """The same at equilibrium, with no delay on either side."""
    unserved_share: NotRequired[float]
    """The share of users and rounds in which a user heard a provider and got nothing."""
    comparison: NotRequired[ComparisonFields | None]
    """As the result's own. Null if the motion was over within the cold start."""


@dataclass(frozen=True, eq=False)
class Reference:
    prices: Annotated[Floats, _array(list[Number], np.float64)]
    welfare: Number


@dataclass(frozen=True, eq=False, kw_only=True)
class Outcome:
    """In the order of the file. `confirmed` is None in a result from before there was a hold."""

    format: Literal[1]
    """The version of the file's format."""
    converged: StrictBool
    """The verdict."""
    confirmed: StrictBool | None = None
    """Whether the streak lasted for the hold."""
    rounds: int | None
    """The first round of the streak, if there is one."""
    held_rounds: int | None = None
    """The fresh rounds of the streak."""
    rounds_run: int
    """The last round judged."""
    stopped: str
    """Why it ended: `converged`, `max-rounds`, `timeout`, `interrupted`, `overloaded`, `starved`
    (nothing was ever delivered), `floor` (the nodes came to rest on their wrong numbers),
    `invalid` (a negative or non-finite value), or `played` (to its end, by a run that seeks no
    equilibrium). That of a `Simulation` which is not over is `unfinished`.
    """
    errors: ErrorFields
    """`price`, `clearing` and `rate` at the last round, on what the users hold."""
    relapses: int | None = None
    """Times that an error left the tolerance after 20 good rounds, with no change to explain it."""
    false_expiries: int | None = None
    """Leases that ran out on a peer that was present, buying or selling, and not cut off."""
    availability: float | None = None
    """The share of rounds within the tolerance since the first that was."""
    floor: FloorFields | None = None
    """With `bits` or `channel_error`: the mean `errors`, `welfare_lost` and `welfare_lost_share`
    over the last `rounds`, at most 100. The share is null where the optimum is not positive.
    """
    diagnosis: Diagnosis | None
    """Without convergence: the largest `error`, its `trend`, and `advice`. The trend is `still
    improving`, `oscillating`, `diverging`, `stalled`, `relapsing`, `floor`, `starved`,
    `overloaded`, `tracking` or `unfinished`.
    """
    reproduced: StrictBool | None = None
    """Whether a replay went through the states of its folder's trace. Null for any other run, for
    a free-running one, and for a replay with changed settings.
    """
    differs_from: int | None = None
    """If it did not, the first round that differs."""
    settings_digest: str | None = None
    """SHA-256 of the settings in the folder's `scenario.toml`, so that a replay notices an edit."""
    version: str
    """The release that wrote it."""
    code: CodeFields | None = None
    """SHA-256 digests of the code that ran: `bandmarket` of ours, and `user` of yours, if any."""
    users: int
    """How many there are."""
    providers: int
    """How many there are."""
    links: int | None = None
    """The pairs of a user and a provider in range of each other."""
    user_names: tuple[str, ...] | None
    """Where the input has any."""
    provider_names: tuple[str, ...] | None
    """Where the input has any."""
    reading: list[str] = field(default_factory=list)
    """Sentences on how the input files were read, and what was left out."""
    prices: Annotated[Floats, _array(list[Number], np.float64)]
    """The providers' own, at the last round judged."""
    allocation: list[tuple[Index, Index, Number]]
    """`[user, provider, amount]` for each positive amount that a user holds, delivered or not."""
    welfare: Number
    """Of the last round, by the ledger: what was delivered, as bought."""
    totals: TotalFields | None = None
    """The ledger's totals, and the span of rounds that they, it and `comparison` are taken over."""
    traffic: TrafficFields | None = None
    """With bursty traffic: the downloads' throughput, beside strongest signal's."""
    cheats: CheatFields | None = None
    """If a node misbehaved: the harm to the honest, and what the cheats paid and gained."""
    undecided: Annotated[Ints, _array(list[Index], np.int64)]
    """Users who buy from several providers. A purchase counts if its rate is above the tolerance
    times the larger of the user's equilibrium rate and the mean one.
    """
    absent: AbsentFields = field(default_factory=lambda: AbsentFields(users=[], providers=[]))
    """The `users` and `providers` that were not in the market at the end."""
    user_xy_m: Annotated[Floats, _array(list[tuple[float, float]], np.float64)] | None = None
    """Where users who move stood at the end, in metres."""
    reference: Reference
    """The `prices` and `welfare` of the equilibrium of the market that remained. With one radio, of
    that market cut down to the users' attachments.
    """
    single_loss: float | None = None
    """With one radio: the welfare of the split optimum less that of `reference`."""
    comparison: ComparisonFields | None = None
    """The ledger's shared rates beside strongest-signal association. Null with traffic."""
    messages: MessageFields
    """What became of the prices and demands."""
    paper_stop: MomentFields | None
    """The first `round` with `clearing` within the tolerance, where the paper stops, and the true
    `errors` then.
    """
    settled: MomentFields | None
    """The first `round` after the last event at which every node called itself settled, and the
    true `errors` then. A node does so when three checks in a row, five rounds apart, find its
    own equilibrium conditions within the tolerance, on the values that it has heard.
    """
    events: list[EventFields]
    """What each event cost."""
    tracking: TrackingFields | None
    """With moving channels: how well the market followed them."""
    timing: TimingFields
    """How well the testbed kept up."""
    warnings: list[str]
    """Sentences to read before you use the figures."""
    warning_codes: list[str] = field(default_factory=list)
    """A code for each of `warnings`, such as `unconfirmed`. Programs should read these."""
    tolerance: float
    """As set."""
    algorithm: str
    """As set."""
    transport: str
    """As set."""
    lockstep: bool
    """As set."""
    seed: int
    """As set."""
    broker: str | None
    """The broker that we started, or the URL of another's."""
    folder: Path | None
    """Where the run was written."""

    @property
    def compared(self) -> ComparisonFields | None:
        """The comparison to quote: over the motion if there was any, else at the last round."""
        return (self.tracking.get("comparison") if self.tracking else None) or self.comparison


def read_outcome(path: Path) -> Outcome | None:
    """None if the run wrote no result."""
    try:
        return _reader().validate_json(path.read_bytes())
    except FileNotFoundError:
        return None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except ValidationError as error:
        first = error.errors()[0]
        where = ".".join(map(str, first["loc"]))
        fault = f"{where + ': ' if where else ''}{first['msg']}"
    except OverflowError as error:
        fault = str(error)
    raise InputError(f"{path} is damaged, or not a run's result of format 1 ({fault})")


def outcome_of(text: str) -> Outcome:
    """From the text of a `result.json` that is known to be sound."""
    return _reader().validate_json(text)


@cache
def _reader() -> TypeAdapter[Outcome]:
    return TypeAdapter(Outcome)
