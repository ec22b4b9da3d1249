"""What is kept of one run: its measures, or else why the testbed could not give a verdict."""

import math
from collections.abc import Mapping
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, model_validator

from bandmarket.errors import Caution
from orchestrator.results.result import Result
from orchestrator.results.wording import verdict_of
from orchestrator.scenario.events import KINDS
from orchestrator.timing import TESTBED_CODES

Row = dict[str, Any]
Variant = tuple[str, ...]  # a value for each of the plan's keys
Key = tuple[Variant, int]
_MISBEHAVIOUR = {kind for kind, traits in KINDS.items() if traits.misbehaviour}
_BYTES = ("bytes", "uplink_bytes", "downlink_bytes", "bytes_per_handset_s")
OF_THE_MACHINE = ("missed_share", "mean_transit_s", "outages")  # the columns of live runs alone
OTHER_COLUMNS = (  # of a run, besides the measures that are summarised
    *("variant", "seed", "outcome", "converged", "confirmed", "held_rounds", "rounds_run"),
    *("stopped", "trend", "price_error", "clearing_error", "rate_error", "welfare", "optimum"),
    *("delivered", "dropped", "no_receiver", "tick_s", *OF_THE_MACHINE),
    *("better_off", "equilibrium_round_gain", "floor_clearing_error", "floor_welfare_lost_share"),
    *("first_round", "last_round", "totals_optimum", "cheats_optimum"),
    *("files", "warnings", "warning_codes", "error", "replay"),
)
# Journals from before there were codes have only sentences. Those that began so had these codes.
_RELEASED_WARNINGS = {
    "the machine, not only": "slow_machine",
    "the broker or the real network, not only": "slow_path",
    "a real outage or stall": "outage",
}


class Record(BaseModel):
    """`wall_s` is in no table, so that the tables of a simulated sweep are exactly repeatable.

    A run is `played` if it sought no equilibrium, so that there is nothing for it to fail at.
    `measures` has the user's metrics too, and `faults` says why any of those gave no number.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", ser_json_inf_nan="constants")

    variant: Variant
    seed: int
    outcome: Literal["converged", "unconfirmed", "not converged", "played", "testbed failure"]
    measures: Row = {}
    events: list[Row] = []
    rates: dict[str, list[float]] = {}  # 20 even quantiles, of the market and of the baseline
    warnings: list[str] = []
    warning_codes: list[str] = []
    faults: dict[str, str] = {}
    error: str | None = None
    wall_s: float | None = None

    @model_validator(mode="after")
    def _verdicts_have_measures(self) -> Self:
        if self.judged and not {"rounds", "stopped"} <= self.measures.keys():
            raise ValueError("a verdict without measures")
        if len(self.warning_codes) != len(self.warnings):
            codes = [
                next((c for start, c in _RELEASED_WARNINGS.items() if w.startswith(start)), "other")
                for w in self.warnings
            ]
            vars(self)["warning_codes"] = codes
        return self

    @property
    def key(self) -> Key:
        return self.variant, self.seed

    @property
    def judged(self) -> bool:
        return self.outcome != "testbed failure"

    @property
    def converged(self) -> bool:
        return self.outcome in ("converged", "unconfirmed")

    @property
    def machine_shaped(self) -> bool:
        """Whether the verdict might have been another on a faster machine."""
        slow = any(code in TESTBED_CODES for code in self.warning_codes)
        return slow or self.measures.get("stopped") == "timeout"

    @property
    def cautions(self) -> list[Caution]:
        return list(map(Caution, self.warning_codes, self.warnings))

    @classmethod
    def failure(cls, key: Key, error: str) -> Self:
        text = error.encode(errors="replace").decode()
        return cls(variant=key[0], seed=key[1], outcome="testbed failure", error=text)

    @classmethod
    def of(cls, key: Key, result: Result) -> Self:
        if result.stopped in ("overloaded", "interrupted"):
            words = verdict_of(result)
            return cls.failure(key, f"{words.headline.lower()}; {words.advice}")
        events = [_event(event) for event in result.events]
        record = cls(
            variant=key[0],
            seed=key[1],
            outcome=_outcome(result),
            measures=_measures(result)
            | _worst_of(events)
            | _tracking(result)
            | _floor(result)
            | _ledger(result)
            | _traffic(result)
            | _compared(result),
            events=events,
            rates=_rates(result),
            warnings=result.warnings,
            warning_codes=result.warning_codes,
            wall_s=result.timing["wall_s"],
        )
        if record.machine_shaped and not record.measures["sent"]:
            causes = "; ".join(record.warnings) or "it timed out"
            return cls.failure(key, f"the run ended before any message was counted: {causes}")
        return record


def _outcome(result: Result) -> Any:
    if result.converged:
        return "converged" if result.confirmed else "unconfirmed"
    return "played" if result.stopped == "played" else "not converged"


def _ledger(result: Result) -> Row:
    totals: Mapping[str, Any] = result.totals or {}
    row = {name: totals[name] for name in ("first_round", "last_round") if totals}
    unsolved = ("optimum", "welfare_lost") if math.isnan(result.reference.welfare) else ()
    row |= {
        f"totals_{k}": v
        for k, v in totals.items()
        if k not in (*row, "rounds", "unplayed_rounds", *unsolved)
    }
    cheats: Mapping[str, Any] | None = result.cheats
    if cheats:
        row |= {"harm": cheats["harm"], "harm_unpaid": cheats["harm"] - cheats["paid"]}
        names: tuple[str, ...] = ("paid", "surplus", "gain", "optimum", "unserved_rounds")
        row |= {f"cheats_{name}": cheats[name] for name in names}
    # Short of an invalid state, NaN is a figure that needs an equilibrium which was not solved for.
    return {k: v for k, v in row.items() if result.stopped == "invalid" or not math.isnan(v)}


def _traffic(result: Result) -> Row:
    """Where no file arrived there is no throughput, which is no failure."""
    traffic: Mapping[str, Any] = result.traffic or {}
    row = {name: traffic[name] for name in ("files", "unfinished") if traffic}
    for prefix, side in (("", traffic), ("strongest_", traffic.get("strongest"))):
        if side and side["files"]:
            names = ("unfinished", "mean_time_s", "throughput_p5", "throughput_median")
            row |= {prefix + name: side[name] for name in names}
    return row


def _measures(result: Result) -> Row:
    messages: Mapping[str, Any] = result.messages
    timing: Mapping[str, Any] = {**result.timing, "outages": len(result.timing.get("outages", ()))}
    live = OF_THE_MACHINE if result.transport != "sim" else ()
    return {
        "confirmed": result.confirmed,
        "rounds": result.rounds,
        "held_rounds": result.held_rounds,
        "rounds_run": result.rounds_run,
        "stopped": result.stopped,
        "trend": result.diagnosis and result.diagnosis.trend,
        **{f"{name}_error": error for name, error in result.errors.items()},
        **{name: getattr(result, name) for name in ("relapses", "false_expiries", "availability")},
        "welfare": result.welfare,
        "optimum": float(result.reference.welfare),
        **({} if result.single_loss is None else {"single_loss": result.single_loss}),
        **{name: int(messages[name]) for name in ("sent", "delivered", "dropped", "no_receiver")},
        **{name: messages[name] for name in _BYTES if messages.get(name) is not None},
        **{name: timing[name] for name in ("tick_s", *live)},
    }


def _event(event: Mapping[str, Any]) -> Row:
    worst = event["worst_errors"]
    costs = ("welfare_lost", "oversold", "others_welfare_lost", "unserved_rounds")
    return {
        "kind": event["kind"],
        "node": " ".join(event["node"]),
        "at": event["at"],
        "until": event["until"],
        "recovery_rounds": event["recovery_rounds"],
        "confirmed": event.get("confirmed"),
        "worst_error": worst and max(worst.values()),
        **{name: event.get(name) if worst else None for name in costs},  # not reached is not free
    }


def _worst_of(events: list[Row]) -> Row:
    """Each measure at its worst event. A sum would count twice the rounds that events share."""
    if not events:
        return {}
    worst = {
        name: max((event[name] for event in events if event[name] is not None), default=None)
        for name in ("recovery_rounds", "worst_error", "welfare_lost", "oversold")
    }
    worst["unserved_rounds"] = max(event["unserved_rounds"] or 0 for event in events)
    if any(event["recovery_rounds"] is None for event in events):
        worst["recovery_rounds"] = None
    if any(event["kind"] in _MISBEHAVIOUR for event in events):
        lost = [one for event in events if (one := event["others_welfare_lost"]) is not None]
        worst["others_welfare_lost"] = max(lost, default=None)
    return worst


def _tracking(result: Result) -> Row:
    if not (result.scenario.moving or result.tracking):
        return {}
    tracking: Mapping[str, Any] = result.tracking or {}
    errors = tracking.get("mean_errors", {})
    gains = ("equilibrium_gain", "round_gain", "equilibrium_round_gain")
    compared = tracking.get("comparison") or result.stopped == "invalid"  # not if it ended early
    return {
        **{f"tracking_{name}_error": errors.get(name) for name in result.errors},
        "tracking_welfare_ratio": tracking.get("welfare_ratio"),
        "tracking_oversold": tracking.get("mean_oversold"),
        "handovers": tracking.get("handovers"),
        "strongest_handovers": tracking.get("strongest_handovers"),
        "tracking_unserved_rounds": tracking.get("unserved_rounds"),
        **{name: tracking.get(name) for name in gains if compared},
    }


def _floor(result: Result) -> Row:
    if (floor := result.floor) is None:
        return {}
    errors: Mapping[str, Any] = floor["errors"]
    return {
        **{f"floor_{name}_error": error for name, error in errors.items()},
        "floor_welfare_lost": floor["welfare_lost"],
        "floor_welfare_lost_share": floor["welfare_lost_share"],
    }


def _rates(result: Result) -> dict[str, list[float]]:
    quantiles: Mapping[str, Any] = result.compared["quantiles"] if result.compared else {}
    return {side: own[2:98:5] for side, own in quantiles.items()}


def _compared(result: Result) -> Row:
    """The market's figures under their own names, and the baseline's with `strongest_`."""
    compared: Mapping[str, Any] = result.compared or {}
    if not compared:
        return {}
    row = {name: compared[name] for name in ("gain", "better_off", "worse_off")}
    row |= {name: compared.get(name) for name in ("gain_as_bought", "idle")}
    for prefix, side in (("", compared["market"]), ("strongest_", compared["strongest"])):
        names = ("rate_p5", "rate_median", "jain", "unserved")
        row |= {prefix + name: side[name] for name in names}
        row[f"{prefix}busiest_load"] = max(side["load"])
    return row | {f"{side}_welfare": compared[side]["welfare"] for side in ("market", "strongest")}
