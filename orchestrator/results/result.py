"""The result of a run. Prices and demands are the nodes' own, at the last round judged."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields
from functools import cached_property
from inspect import Parameter, Signature
from typing import TYPE_CHECKING, Any, Protocol, cast

import numpy as np

from bandmarket.arrays import Floats
from bandmarket.errors import Caution, InputError, code_of
from bandmarket.market import Links, Market
from bandmarket.solver import Equilibrium
from nodes.code import code_in_use
from nodes.messages import REASONS
from orchestrator.ledger.sums import Sums
from orchestrator.results.code import own_digest
from orchestrator.results.downloads import DownloadLog
from orchestrator.results.fields import (
    allocation_of,
    market_fields,
    market_warnings,
)
from orchestrator.results.folder import RunFolder
from orchestrator.results.reproduction import Reproduction, settings_digest
from orchestrator.results.schema import ErrorFields, MomentFields, Outcome
from orchestrator.results.wording import verdict_of
from orchestrator.scenario import Scenario
from orchestrator.timing import Timing
from orchestrator.verdict import Errors, Judge, Reading, diagnose
from orchestrator.world import World

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SETTINGS = ("tolerance", "algorithm", "transport", "lockstep", "seed")
_IN_ORDER = (
    *("converged", "rounds", "rounds_run", "stopped", "errors", "prices", "welfare", "undecided"),
    *("messages", "paper_stop", "settled", "diagnosis", "events", "tracking", "timing", "warnings"),
    *("broker", "folder", "scenario", "market", "reference", "links", "link_demand", "absent"),
    "user_xy_m",
)
_SHOWN = (
    *("converged", "confirmed", "rounds", "rounds_run", "stopped", "errors", "prices", "welfare"),
    *("diagnosis", "warnings", "folder"),
)


class Played(Protocol):
    """What a result is made of. `scenario` has the events that were injected in mid-run."""

    scenario: Scenario
    world: World
    judge: Judge
    timing: Timing
    warnings: list[str]
    broker: str | None
    folder: RunFolder | None
    wall_s: float
    downloads: DownloadLog | None
    reproduction: Reproduction | None


class Traced(Protocol):
    """The rounds of a run, which a result reads when it is asked for them."""

    def columns(self) -> dict[str, Any]: ...

    def figure(self, result: Result) -> Figure: ...


class Followed(Protocol):
    """The record of the nodes that a run names."""

    def tables(self) -> dict[str, Callable[[], dict[str, Any]]]: ...

    def warnings(self) -> Sequence[str]: ...


def _allocation(result: _Parts) -> list[tuple[int, int, float]]:
    return allocation_of(result.links, result.link_demand)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class _Parts(Outcome):
    scenario: Scenario
    market: Market
    reference: Equilibrium  # type: ignore[assignment]
    links: Links = field()  # type: ignore[assignment]
    link_demand: Floats
    link_channel: Floats | None = None  # in the last round
    recorded: Traced | None = None
    sums: Sums | None = None
    downloads: Callable[[], dict[str, Any]] | None = None
    followed: Mapping[str, Callable[[], dict[str, Any]]] | None = None
    allocation: list[tuple[int, int, float]] = field(
        init=False, default=cast(Any, cached_property(_allocation))
    )


class Result(_Parts):
    """Every field of `result.json`, and the objects behind them.

    `reference` is the solver's whole answer for the market that remained, and `links` are the links
    themselves, of which the file has the number. `allocation` is made when first asked for.

    The constructor needs the fields of its signature, in order or by name. Any other goes by name,
    and otherwise follows from `scenario` and `market`, or has its default.
    """

    __signature__ = Signature(
        [Parameter(name, Parameter.POSITIONAL_OR_KEYWORD) for name in _IN_ORDER]
        + [Parameter("others", Parameter.VAR_KEYWORD)]
    )

    def __init__(self, *in_order: Any, **named: Any) -> None:
        given = self.__signature__.bind(*in_order, **named).arguments
        others = given.pop("others", {})
        settings = {key: getattr(given["scenario"], key) for key in _SETTINGS}
        codes = {"warning_codes": list(map(code_of, given["warnings"]))}
        if any(isinstance(warning, Caution) for warning in given["warnings"]):
            given["warnings"] = list(map(str, given["warnings"]))
        super().__init__(**market_fields(given["market"]) | settings | codes | given | others)

    def __repr__(self) -> str:
        shown = (f"{name}={getattr(self, name)!r}" for name in _SHOWN)
        return f"Result({', '.join(shown)})"

    @property
    def demand(self) -> Floats:
        """Shape (I, J). `link_demand` holds the same with one entry for each of `links`."""
        return self.links.dense(self.link_demand)

    @property
    def rates(self) -> Floats:
        """Shape (I,): each user's rate in Mbit/s, by what it holds at the end.

        `ledger` has the rates that were delivered.
        """
        channel = self.links.channel if self.link_channel is None else self.link_channel
        return self.links.sum_by_user(channel * self.link_demand)

    @cached_property
    def ledger(self) -> dict[str, Any]:
        """The columns of `ledger.csv`, as `pandas.DataFrame` takes them: what each node got and
        paid, as means over its rounds in the span of `totals`.
        """
        if self.sums is None:
            raise InputError("this result has no ledger; those of runs have one")
        return self.sums.table()

    @cached_property
    def files(self) -> dict[str, Any]:
        """With traffic: the columns of `files.csv`, which has a row for each file or session."""
        if self.downloads is None:
            raise InputError("this result lists no files; one that `run` gives of traffic does")
        return self.downloads()

    @cached_property
    def trace(self) -> dict[str, Any]:
        """The columns of `trace.csv`, each an array, as `pandas.DataFrame` takes them."""
        return self._recorded.columns()

    @cached_property
    def message_log(self) -> dict[str, Any]:
        """The columns of `messages.csv`: each message of the nodes in `record`, with its fate."""
        return self._followed("message_log")

    @cached_property
    def node_trace(self) -> dict[str, Any]:
        """The columns of `nodes.csv`: the ledger of each round, for the nodes in `record`."""
        return self._followed("node_trace")

    def _followed(self, table: str) -> dict[str, Any]:
        if self.followed is None:
            raise InputError(f'this run has no {table}; name its nodes, as in record="user:3"')
        return self.followed[table]()

    def plot(self) -> Figure:
        """The map, the prices against the equilibrium and the errors, as a Matplotlib figure."""
        return self._recorded.figure(self)

    @property
    def _recorded(self) -> Traced:
        if self.recorded is None:
            raise InputError("this result has no trace; those that `run` returns have one")
        return self.recorded

    def _repr_pretty_(self, printer: Any, _: bool) -> None:
        """What a notebook shows."""
        how = f"{self.users:,} users, {self.providers:,} providers, {self.algorithm}"
        errors = ", ".join(f"{name} {error:.1e}" for name, error in self.errors.items())
        lines = [verdict_of(self).headline, f"{how} on {self.transport}", f"errors: {errors}"]
        printer.text("\n".join([*lines, *(f"warning: {text}" for text in self.warnings)]))

    @classmethod
    def of(
        cls,
        experiment: Played,
        last: Reading,
        recorded: Traced | None = None,
        followed: Followed | None = None,
    ) -> Result:
        with code_in_use() as code:
            digests = {"bandmarket": own_digest(), "user": code.digest}
        judge, world, timing = experiment.judge, experiment.world, experiment.timing
        counts, links, standing = judge.counts, world.links, last.standing
        splits = np.bincount(links.user[last.significant(judge.tolerance)])
        accounts, sums = judge.accounts, judge.accounts.sums(last, judge.converged)
        source, check, log = world.traffic, experiment.reproduction, experiment.downloads
        # Under traffic all rules serve the same bits, so their mean rates compare nothing.
        comparison = None if source else sums.comparison(standing.market)
        traffic = source.summary() if source else None
        reproduced = check.verdict(experiment.scenario) if check else None
        played = not world.seeks_equilibrium and judge.stopped != "invalid"
        return cls(
            sums=sums,
            traffic=traffic,
            downloads=log.close(source.downloads) if log and source else None,
            reproduced=reproduced,
            differs_from=check.differs_from if check and reproduced is False else None,
            settings_digest=settings_digest(experiment.folder) if experiment.folder else None,
            totals=sums.totals(),
            cheats=accounts.cheats(),
            code=digests,
            recorded=recorded,
            followed=None if followed is None else followed.tables(),
            links=links,
            reading=[*world.market.notes, *world.network.notes, *(source.notes if source else ())],
            converged=judge.converged,
            confirmed=judge.confirmed,
            rounds=judge.rounds,
            held_rounds=judge.held_rounds,
            rounds_run=last.round,
            stopped=judge.stopped or "unfinished",
            errors=_errors(last.errors),
            relapses=judge.relapses,
            false_expiries=judge.false_expiries,
            availability=judge.availability,
            floor=cast(Any, judge.floor),
            diagnosis=None if judge.converged or played else diagnose(world, judge, last),
            prices=last.snapshot.prices,
            welfare=last.welfare,
            undecided=np.flatnonzero(splits > 1),
            absent={
                "users": np.flatnonzero(~standing.users_present).tolist(),
                "providers": np.flatnonzero(~standing.providers_present).tolist(),
            },
            user_xy_m=standing.user_xy_m if world.users_move else None,
            reference=standing.reference,
            single_loss=judge.single_loss,
            comparison=comparison,
            messages={
                **judge.messages,
                "rejected": {reason: timing.rejected[reason] for reason in REASONS},
            },
            paper_stop=_moment(judge.paper_stop),
            settled=_moment(judge.settled),
            events=cast(Any, accounts.recoveries.summary()),
            tracking=cast(Any, accounts.tracked(last, comparison)),
            timing=cast(
                Any,
                {
                    "tick_s": world.tick_s,
                    "wall_s": experiment.wall_s,
                    "mean_age_ticks": counts.age / counts.aged if counts.aged else None,
                    **timing.summary(),
                },
            ),
            warnings=[
                *([check.warning()] if check and reproduced is False else ()),
                *(source.warnings(traffic) if source and traffic else ()),
                *market_warnings(world.market),
                *world.warnings,
                *experiment.warnings,
                *timing.warnings(world.tick_s),
                *judge.warnings(),
                *(followed.warnings() if followed else ()),
                *accounts.warnings(last, judge.rounds),
            ],
            broker=experiment.broker,
            folder=experiment.folder.path if experiment.folder else None,
            scenario=experiment.scenario,
            market=world.market,
            link_demand=last.snapshot.demand,
            link_channel=last.standing.channel,
        )

    def fields(self) -> dict[str, Any]:
        """The object that `--json` prints and `result.json` holds."""
        held = {one.name: getattr(self, one.name) for one in fields(Outcome)}
        return {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in held.items()} | {
            "diagnosis": self.diagnosis and asdict(self.diagnosis),
            "links": len(self.links),
            "reference": {
                "prices": self.reference.prices.tolist(),
                "welfare": self.reference.welfare,
            },
            "folder": self.folder and str(self.folder),
        }


def _errors(errors: Errors) -> ErrorFields:
    return cast(ErrorFields, errors._asdict())


def _moment(moment: tuple[int, Errors] | None) -> MomentFields | None:
    return None if moment is None else {"round": moment[0], "errors": _errors(moment[1])}
