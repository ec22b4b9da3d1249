"""The ledger summed over rounds, and the tables and figures that are read from those sums."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from bandmarket.arrays import Bools, Floats
from bandmarket.comparison import Comparison, at_rest, idle_share
from bandmarket.market import Market
from orchestrator.ledger import entries as row
from orchestrator.ledger.entries import Entries

LEAST_STAY_ROUNDS = 20
USER_COLUMNS = {
    "rate": row.RATE,
    "rate_shared": row.RATE_SHARED,
    "utility": row.UTILITY,
    "paid": row.PAID,
    "surplus": row.SURPLUS,
}
PROVIDER_COLUMNS = {"revenue": row.REVENUE, "sold": row.SOLD}


class Welfare(NamedTuple):
    """Sums over the rounds with a finite welfare. The others are counted apart, as `unserved`."""

    rounds: int = 0
    unserved: int = 0
    got: float = 0.0
    optimum: float = 0.0

    def plus(self, got: float, optimum: float) -> Welfare:
        if got == -math.inf:
            return self._replace(unserved=self.unserved + 1)
        return Welfare(self.rounds + 1, self.unserved, self.got + got, self.optimum + optimum)

    @property
    def means(self) -> tuple[float, float]:
        """Of the welfare and the optimum: −∞ and NaN if no round had a finite welfare."""
        if not self.rounds:
            return -math.inf, math.nan
        return self.got / self.rounds, self.optimum / self.rounds


class Sums(NamedTuple):
    """Over `rounds` rounds up to `last`. `strongest` has the baseline's rates and loads, if any."""

    rounds: int = 0
    last: int = 0
    by_user: Any = 0.0
    by_provider: Any = 0.0
    welfare: Welfare = Welfare()
    strongest: tuple[Any, Any] | None = None
    unplayed: int = 0

    def plus(self, round_: int, entries: Entries, optimum: float, baseline: Entries | None) -> Sums:
        rates, load = self.strongest or (0.0, 0.0)
        return Sums(
            self.rounds + 1,
            round_,
            self.by_user + entries.by_user,
            self.by_provider + entries.by_provider,
            self.welfare.plus(entries.welfare, optimum),
            (rates + baseline.rate_shared, load + baseline.load) if baseline else None,
        )

    def resting(self, last: Sums, rounds: int) -> Sums:
        """With so many more `rounds`, each like the one of `last`."""
        ours, more = (
            [*one[2:4], np.array(one.welfare), *(one.strongest or ())] for one in (self, last)
        )
        users, providers, welfare, *strongest = (
            a + rounds * b for a, b in zip(ours, more, strict=True)
        )
        finite, unserved, got, optimum = welfare.tolist()
        whole = Welfare(int(finite), int(unserved), got, optimum)
        beside = (strongest[0], strongest[1]) if strongest else None
        return Sums(
            self.rounds + rounds, self.last + rounds, users, providers, whole, beside, rounds
        )

    @property
    def span(self) -> dict[str, int]:
        return {"first_round": self.last - self.rounds + 1, "last_round": self.last}

    def table(self) -> dict[str, Any]:
        """A row a node. NaN stands where a column is not for its role, or it was never there."""
        users, providers = self.by_user, self.by_provider
        there = np.concatenate((users[row.THERE], providers[row.THERE]))
        count, served = users.shape[1], users[row.THERE] - users[row.UNSERVED]
        names = [f"user:{i}" for i in range(count)]
        names += [f"provider:{j}" for j in range(providers.shape[1])]
        columns = {name: np.full(len(there), np.nan) for name in USER_COLUMNS | PROVIDER_COLUMNS}
        with np.errstate(invalid="ignore"):
            for name, k in USER_COLUMNS.items():
                apart = k in (row.UTILITY, row.SURPLUS)
                columns[name][:count] = users[k] / (served if apart else users[row.THERE])
                if apart:
                    columns[name][:count][(served == 0) & (users[row.THERE] > 0)] = -np.inf
            for name, k in PROVIDER_COLUMNS.items():
                columns[name][count:] = providers[k] / providers[row.THERE]
        unserved = np.concatenate((users[row.UNSERVED], np.zeros(providers.shape[1])))
        whole = {"rounds": there.astype(np.int64)}
        return {"node": names, **whole, **columns, "unserved_rounds": unserved.astype(np.int64)}

    def totals(self) -> dict[str, Any]:
        """Sums over the nodes, as means a round."""
        users = (self.by_user.sum(axis=1) / self.rounds).tolist()
        welfare, optimum = self.welfare.means
        return self.span | {
            "rounds": self.rounds,
            "unplayed_rounds": self.unplayed,
            "unserved_rounds": self.welfare.unserved,
            "welfare": welfare,
            "optimum": optimum,
            "welfare_lost": optimum - welfare if self.welfare.rounds else math.inf,
            "paid": users[row.PAID],
            "surplus": welfare - users[row.PAID],
            "rate": users[row.RATE],
            "rate_shared": users[row.RATE_SHARED],
            "sold": float(self.by_provider[row.SOLD].sum() / self.rounds),
        }

    def comparison(self, market: Market) -> dict[str, Any]:
        """Of each user's mean rate over the rounds in which it heard a provider.

        Where the baseline was not played, `market` has stood still, and the closed form serves.
        """
        counted = stayed(stay := self.by_user[row.CONNECTED], self.rounds)
        bought, shared = self.by_user[row.RATE : row.RATE_SHARED + 1, counted] / stay[counted]
        load = self.by_provider[row.LOAD] / self.rounds
        if self.strongest is None:
            rates, loads = at_rest(market)
            theirs = rates[counted], loads
        else:
            theirs = self.strongest[0][counted] / stay[counted], self.strongest[1] / self.rounds
        with np.errstate(all="ignore"):
            both = Comparison.of(market.utility.take(counted), (shared, load), theirs)
            both = both.beside((bought, load), idle_share(self.by_provider[row.UNBOUGHT :]))
            return both.fields() | {"quantiles": both.quantiles()} | self.span


def stayed(stay: Floats, rounds: int) -> Bools:
    """(I,): the users whom a comparison counts, by how many of the `rounds` each heard a site.

    A user who enters just before the end has had no time to buy, and its rate of 0 would be the
    whole comparison. So the briefest stays are left out.
    """
    return stay >= min(LEAST_STAY_ROUNDS, rounds / 2)
