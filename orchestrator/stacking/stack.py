"""Runs with one rule as one block-diagonal market. Each keeps its own world and judge.

All start together, so they share the round's number and nothing else. A run that has ended stays
in the arrays, unjudged, until enough have for smaller players to be worth making.
"""

from __future__ import annotations

from collections.abc import Collection, Hashable, Sequence
from functools import partial
from typing import Any, cast

import numpy as np

from bandmarket.arrays import Bools, Ints
from broker.links import Batch
from nodes.brief import PER_NODE, PLAIN, ROLES, Brief, Conditions, Role
from nodes.players import Counts, Player, make_player
from nodes.players.mixture import Part, plain_rule
from nodes.players.player import RunTerms
from nodes.rules import BUILT_IN, Rule
from nodes.utilities import packed
from orchestrator.exchange import Exchange
from orchestrator.experiment import Experiment
from orchestrator.ledger.baseline import baseline_conditions, baseline_terms, settled
from orchestrator.ledger.entries import Attendance, Settlement
from orchestrator.stacking.audit import Audited, NotStackableError
from orchestrator.stacking.judging import Judging, StackRound
from orchestrator.verdict.measures import Target
from orchestrator.verdict.reading import target_of

# Runs that have ended are cut out of the arrays once their links exceed both this share of all
# links and this number. Fewer still cost time in the link emulator, so they go now and then.
SPARE_SHARE, SPARE_LINKS = 0.3, 400
TIDY_EVERY = 100

Ending = tuple[Experiment, Exception | None]


# For stacks that take turns: each baseline that one of them plays, with its latest round.
Baselines = dict[Hashable, tuple[int, Settlement]]
_OF_THE_RULE = {"algorithm", "options", "rates", "demand_rate", "price_rate", "rate_spread"}


class Stack:
    """Stacks whose runs differ only in their rule have one baseline, which the first plays."""

    _exchange: Exchange
    _baseline: Exchange | None = None  # strongest signal beside it, while any run needs that
    _attendance: Attendance
    _target: Target
    _run_of: Ints  # for each link
    _must_shrink: bool

    def __init__(self, runs: Sequence[Experiment], baselines: Baselines | None = None) -> None:
        self._baselines, self._borrows = {} if baselines is None else baselines, False
        self._terms, self._round = runs[0].world.terms, 0
        self._several, self._audits = len(runs) > 1, dict[tuple[int, str], Audited]()
        self._seeds = np.array([run.world.terms.seed for run in runs])
        self._targets = [target_of(run.world.standing) for run in runs]
        self._demands_sent = np.zeros(len(runs), dtype=np.int64)
        self._judging, self._bursty = Judging(runs), any(run.world.traffic for run in runs)
        for run in runs:
            run.judge.accounts.stacked = True
        self._lay_out(runs)

    def step(self) -> list[Ending]:
        """Play and judge a round. Returns the runs that ended in it, with their faults."""
        if self._must_shrink or (self._spare and self._round % TIDY_EVERY == 0):
            self._cut_out_the_ended()
        self._round += 1
        if self._round == 1 or self._baseline is not None or self._borrows:
            self._keep_baseline()
        faults = self._advance_worlds()
        opening = self._exchange.prices
        self._exchange.play(self._round)
        for audit in self._audits.values():
            faults, audit.faults = audit.faults | faults, {}
        counts = self._counts()
        if self._round == 1:
            counts[0] += self._receivers(opening)
        frame = StackRound(
            self._round,
            self._exchange,
            self._target,
            self._demands_sent,
            self._attendance,
            self._play_baseline(faults),
        )
        ended: dict[int, Exception | None] = dict(faults)
        ended |= self._judging.judge(frame, counts, without=faults.keys())
        ended = {k: fault for k, fault in ended.items() if k in self._playing}
        if ended or faults:
            self._spare += int(self._target.sizes[2, list(ended)].sum())
            broken = bool(faults) or not all(frame.measures.valid)
            self._must_shrink = broken or self._spare > max(
                SPARE_SHARE * len(self._run_of), SPARE_LINKS
            )
        for k in ended:
            self._runs[k].world.round = self._round
        return [(self._playing.pop(k), fault) for k, fault in ended.items()]

    def _keep_baseline(self) -> None:
        if not any(
            run.judge.accounts.needs_baseline(self._round) for run in self._playing.values()
        ):
            self._baseline, self._borrows = None, False
        elif self._round == 1:
            self._borrows = self._several and self._baseline_key in self._baselines
            self._baseline = None if self._borrows else self._new_baseline()

    def _play_baseline(self, faults: Collection[int]) -> Settlement | None:
        key = self._baseline_key
        if self._borrows:
            if key not in self._baselines or self._baselines[key][0] != self._round:
                raise NotStackableError  # a run of one of the two stacks has failed
            return self._baselines[key][1]
        if self._baseline is None:
            return None
        if self._bursty:
            idle = [self._baseline_idle(k, k in faults) for k in range(len(self._runs))]
            self._baseline.users.apply({"idle": np.concatenate(idle)}, self._round)
        self._baseline.play(self._round)
        settlement = settled(self._baseline, self._target, self._attendance)
        if key is not None:
            self._baselines[key] = self._round, settlement
        return settlement

    def _baseline_idle(self, k: int, failed: bool) -> Bools:
        run = self._runs[k]
        playing = (
            k in self._playing and not failed and run.judge.accounts.needs_baseline(self._round)
        )
        if playing and run.world.traffic is not None:
            return run.world.traffic.baseline_idle(self._round)
        return np.zeros(run.market.users, dtype=bool)

    def _new_baseline(self) -> Exchange:
        return Exchange(*(self._player(role, baseline=True) for role in ROLES))

    def _attend(self) -> None:
        self._attendance = Attendance.joined([Attendance.of(r.world.standing) for r in self._runs])

    def _lay_out(self, runs: Sequence[Experiment]) -> None:
        self._runs, self._playing = list(runs), dict(enumerate(runs))
        self._changing = {k: run.world for k, run in enumerate(runs)}
        self._baseline_key = _baseline_key(runs)
        self._spare, self._must_shrink = 0, False
        self._target = target = Target.joined(self._targets)
        self._attend()
        places = np.arange(len(runs))
        self._run_of, self._run_of_provider = (places.repeat(target.sizes[row]) for row in (2, 1))
        self._link_bounds = np.append(target.starts[2], len(self._run_of))
        self._exchange = Exchange(*map(self._player, ROLES))

    def _player(self, role: Role, baseline: bool = False) -> Player:
        target, side = self._target, ROLES.index(role)
        sizes, starts, ends = target.sizes[side], target.starts, (target.user, target.provider)
        brief = Brief(
            role,
            np.arange(sizes.sum()) - starts[side].repeat(sizes),
            ends[side],
            ends[1 - side] - starts[1 - side][self._run_of],
            packed(target.utility) if role == "user" else None,
            self._conditions(role, None, baseline),
        )
        clocks = np.array([(run.scenario.tick_spread, run.scenario.skip) for run in self._runs])
        own = RunTerms(self._seeds.repeat(sizes), *clocks.T.repeat(sizes, axis=1))
        if baseline:
            return make_player(brief, baseline_terms(self._terms), own)
        return make_player(brief, self._terms, own, partial(self._rule, side))

    def _rule(self, side: int, part: Part) -> Rule:
        """A user's own rule is audited, unless it has only one run to play."""
        if part.algorithm in BUILT_IN or not self._several:
            return plain_rule(part)
        if (side, part.key) not in self._audits:
            self._audits[side, part.key] = Audited(part)
        audit = self._audits[side, part.key]
        audit.lay_out(part, [(run[side], run[2]) for run in self._target.parts])
        return audit

    def _conditions(self, role: Role, keys: Collection[str] | None, baseline: bool) -> Conditions:
        """The entries with these `keys`, or all."""
        each: list[Any] = [
            baseline_conditions(run.world.standing, role)
            if baseline
            else run.world.conditions[role]
            for run in self._runs
        ]
        known = {key for own in each for key in own}
        keys = known if keys is None else known.intersection(keys)
        links, joined = self._target.sizes[2], dict[str, Any]()
        for key in set(keys) - {"profiles", "profile_of"}:
            sizes = self._target.sizes[ROLES.index(role)] if key in PER_NODE else links
            joined[key] = _joined([own.get(key) for own in each], sizes, PLAIN.get(key, 0.0))
        if "profiles" in keys or "profile_of" in keys:
            places: dict[str, tuple[int, dict[str, Any]]] = {}
            kinds = [
                places.setdefault(repr(profile), (len(places), profile))[0]
                for own in each
                for profile in own["profiles"]
            ]
            counts = np.array([len(own["profiles"]) for own in each])
            kind = _joined([own["profile_of"] for own in each], links, 0)
            place = (counts.cumsum() - counts).repeat(links) + (0 if kind is None else kind)
            joined["profiles"] = [profile for _, profile in places.values()]
            joined["profile_of"] = np.array(kinds)[place] if len(places) > 1 else None
        return cast(Conditions, joined)

    def _advance_worlds(self) -> dict[int, Exception]:
        faults: dict[int, Exception] = {}
        changed: dict[Role, set[str]] = {role: set() for role in ROLES}
        moved = False
        self._changing = {
            k: world
            for k, world in self._changing.items()
            if k in self._playing
            and (world.traffic or self._round <= max(world.last_change, world.moves_until))
        }
        for k, world in self._changing.items():
            try:
                change = world.advance()
            except Exception as error:
                faults[k], change = error, None
            if change is not None:
                before, self._targets[k] = self._targets[k], target_of(change.standing)
                moved |= self._targets[k] is not before
                for role in ROLES:
                    changed[role].update(change.conditions[role])
        if moved:
            self._target = Target.joined(self._targets)
        if moved or changed["user"]:
            self._attend()
            news = {role: self._conditions(role, changed[role], False) for role in ROLES}
            self._exchange.apply(news, self._round)
            if self._baseline is not None and moved:
                changed["user"].add("signal")
                news = {role: self._conditions(role, changed[role], True) for role in ROLES}
                self._baseline.apply(news, self._round)
        return faults

    def _counts(self) -> Ints:
        """(6, runs): the `Counts` of each run in this round."""
        exchange, runs, run_of = self._exchange, len(self._runs), self._run_of
        counts = np.empty((len(Counts._fields), runs), dtype=np.int64)
        bounds = exchange.demands.link.searchsorted(self._link_bounds)
        demands = bounds[1:] - bounds[:-1]
        self._demands_sent = self._demands_sent + demands
        counts[0] = demands + self._receivers(exchange.prices)
        counts[1:4] = exchange.users.emulator.tally(run_of, runs)
        counts[1:4] += exchange.providers.emulator.tally(run_of, runs)
        heard = exchange.providers.heard
        buying = (heard.value > 0).nonzero()[0]
        buyers = run_of[buying]
        counts[4] = np.bincount(buyers, heard.lag[buying], runs)
        counts[5] = np.bincount(buyers, minlength=runs)
        return counts

    def _receivers(self, prices: Batch) -> Ints:
        if len(prices.link) == len(self._run_of_provider):
            return cast(Ints, self._target.sizes[2])
        degree = self._exchange.providers.view.degree[prices.link]
        counted = np.bincount(self._run_of_provider[prices.link], degree, len(self._runs))
        return counted.astype(np.int64)

    def _cut_out_the_ended(self) -> None:
        old, kept = (self._exchange, self._baseline), np.zeros(len(self._runs), dtype=bool)
        kept[list(self._playing)] = True
        users, providers, links = (kept.repeat(row).nonzero()[0] for row in self._target.sizes)
        self._seeds, self._demands_sent = self._seeds[kept], self._demands_sent[kept]
        self._targets = [self._targets[k] for k in self._playing]
        self._judging.keep(kept)
        self._lay_out(list(self._playing.values()))
        self._baseline = self._baseline and self._new_baseline()
        for new, before in zip((self._exchange, self._baseline), old, strict=True):
            if new is not None and before is not None:
                new.inherit(before, users, providers, links)


def _baseline_key(runs: Sequence[Experiment]) -> Hashable | None:
    """Only where motion is all that changes, since no such run ends while it needs the baseline."""
    if not all(run.world.moving and not (run.world.events or run.world.traffic) for run in runs):
        return None
    return tuple(
        (run.world.course, run.scenario.model_dump_json(exclude=_OF_THE_RULE)) for run in runs
    )


def _joined(arrays: list[Any], sizes: Ints, nothing: float | None) -> Any:
    """None stands for `nothing` on every node or link of its run."""
    if all(array is None for array in arrays):
        return None
    filled = zip(arrays, sizes.tolist(), strict=True)
    return np.concatenate([np.full(n, nothing) if array is None else array for array, n in filled])
