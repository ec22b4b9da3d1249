"""A simulated run that the user's own loop steps, and in which it may play some nodes itself."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from threading import Event as Flag
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from bandmarket.arrays import Floats, Ints
from bandmarket.errors import Caution, InputError
from bandmarket.market import Market
from nodes.brief import Role
from nodes.code import Code, Watch
from nodes.messages import LARGEST_VALUE
from nodes.players.steering import Steering
from orchestrator.experiment import prepare
from orchestrator.ledger.sums import Sums
from orchestrator.recording import Recording
from orchestrator.results.code import load_code
from orchestrator.results.result import Result
from orchestrator.running import scenario_of
from orchestrator.scenario import Scenario
from orchestrator.scenario.keywords import Settings, takes_settings
from orchestrator.scenario.units import rounds
from orchestrator.verdict import Reading
from orchestrator.world.selection import select

Seats = Mapping[str, Any] | Mapping[int, Any]
_NO_PROVIDER, _UNTOLD = -1, -2


@dataclass(frozen=True, eq=False, repr=False)
class Step:
    """One round of a `Simulation`, at its end."""

    _reading: Reading

    def __repr__(self) -> str:
        return f"Step(round={self.round}, prices={self.prices!r}, welfare={self.welfare!r})"

    @property
    def round(self) -> int:
        """Its number, from 1."""
        return self._reading.round

    @property
    def prices(self) -> Floats:
        """Shape (J,): as posted."""
        return self._reading.snapshot.prices.copy()

    @property
    def demand(self) -> Floats:
        """Shape (I, J): what the users hold, heard or not."""
        return self._reading.standing.links.dense(self._reading.snapshot.demand)

    @property
    def errors(self) -> dict[str, float]:
        """`price`, `clearing` and `rate`, against this round's equilibrium, if it is solved for."""
        return self._reading.errors._asdict()

    @property
    def welfare(self) -> float:
        """Of what was delivered, as bought."""
        return self._reading.welfare

    @cached_property
    def ledger(self) -> dict[str, Any]:
        """The columns of a result's ledger, for this round alone."""
        return Sums().plus(self.round, self._reading.entries, 0.0, None).table()


class _Never(Flag):
    """The flag that nobody sets to stop a `Simulation`. Unlike its lock, it can be copied."""

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return _Never, ()


class Simulation:
    """A simulated run, a round at a time. Left alone, it gives the result of `run`.

    `copy.deepcopy` gives one that goes on by itself from the same state.

    Args:
        market: The market to play. Without one, the settings describe it.
        scenario: A scenario or its file. It is simulated, whatever transport it names.
        **flags: The settings, as for `run`.

    Example:
        >>> simulation = Simulation(Market([[9, 1], [6, 5], [1, 8]]), algorithm="proximal")
        >>> simulation.step(prices={"provider:0": 2.0}).prices[0].item()
        2.0
        >>> while not simulation.over:
        ...     last = simulation.step()
        >>> simulation.result().prices.round(2)
        array([1.35, 1.13])
    """

    @takes_settings
    def __init__(
        self,
        market: Market | None = None,
        *,
        scenario: Scenario | Path | str | None = None,
        **flags: Unpack[Settings],
    ) -> None:
        """Bad input raises `InputError`."""
        if flags.setdefault("transport", "sim") != "sim":
            raise InputError(f"transport is {flags['transport']!r}; a Simulation's is sim")
        given = scenario_of(market, scenario, flags)
        self._code, self._timeout_s = Code(given.code), given.call_timeout_s
        self._recording, self._steered = Recording(None), 0
        self._places: dict[tuple[Role, str | int], Ints] = {}
        with self._in_code():
            load_code(given, self._code)
            self._run = prepare(given, market, [self._recording], _Never())
            self._run.keep_files()
            self._players = self._run.simulator.users, self._run.simulator.providers
            self._run.begin()

    def __getstate__(self) -> object:
        if self._run.recorder is not None:
            raise InputError("record writes to one file, so this Simulation cannot be copied")
        return vars(self)

    @property
    def market(self) -> Market:
        """As it was before the first round."""
        return self._run.world.market

    @property
    def round(self) -> int:
        """How many have been played."""
        return self._run.world.round

    @property
    def warnings(self) -> list[str]:
        """Those about the input, which are known before any round. `result()` has them all."""
        return [*self.market.warnings, *self._run.world.warnings]

    @property
    def over(self) -> bool:
        """Whether `run` would have ended by now. You may step on, and the verdict follows."""
        return self._run.over()

    def step(
        self, prices: Seats | None = None, demands: Seats | None = None, attach: Seats | None = None
    ) -> Step:
        """Play a round, in which the nodes that are named do as told in place of their rule.

        Each argument maps a node, named as in events or by its index, to its action. The action
        is sent through the impaired links. A node that is named twice takes the later action, and
        one that is absent, paused or stuck does not act. A bad action raises `InputError`, and no
        round is played.

        Args:
            prices: A provider's price.
            demands: A user's demand at each provider, shape (J,). Out of range it goes nowhere.
            attach: Where users have one radio: the index of a user's provider, or None for none.
                Its rule still decides how much it asks for there.
        """
        run = self._run
        if run.judge.stopped == "invalid":
            raise InputError(
                f"the rule gave a negative or non-finite value in round {self.round}, so the run "
                "cannot go on"
            )
        for name, given in (("prices", prices), ("demands", demands), ("attach", attach)):
            if not (given is None or isinstance(given, Mapping)):
                raise InputError(f"{name} is {given!r:.60}; expected a dict, by node or by index")
        steerings = self._of_users(demands or {}, attach or {}), self._of_providers(prices or {})
        self._steered += any(steerings)
        for player, steering in zip(self._players, steerings, strict=True):
            player.steering = steering
        with self._in_code():
            return Step(self._play())

    def inject(self, **event: Any) -> None:
        """Add an event, for the next round or `at` a later one.

        Args:
            **event: Its keys, as in a scenario: `kind="crash", node="provider:0", duration=50`.
        """
        run = self._run
        if "at" in event and rounds(run.event_of(event).at, run.world.tick_s) <= self.round:
            raise InputError(f"at is {event['at']!r}; expected a round after {self.round}")
        run.inject(**event)
        run.admit_events()
        run.judge.reconsider()

    def result(self) -> Result:
        """Of the rounds so far. Before the run is `over`, its `stopped` is `unfinished`."""
        run = self._run
        if run.judge.last is None:
            raise InputError("no round has been played; call step() first")
        run.over()
        with self._code:
            run.warnings = list(self._code.all_warnings())
            if self._steered:
                text = (
                    f"in {self._steered:,} of {self.round:,} rounds some nodes did as they were "
                    "told, so the verdict is not the rule's alone, and no replay repeats it"
                )
                if run.scenario.measure_from is None:
                    text += (
                        ". Actions do not lengthen the ledger's span, which may be the last round "
                        "alone; measure_from sets its start"
                    )
                run.warnings.append(Caution("steered", text))
            return run.result(self._recording.so_far())

    def _play(self) -> Reading:
        return self._run.step()

    @contextmanager
    def _in_code(self) -> Iterator[None]:
        """The user's code is entered only while it plays, so that other runs may come between."""
        if hasattr(self, "_players") and not self._code.modules:
            yield
            return
        with self._code, Watch(self._code.modules, self._timeout_s, give_up=lambda _: None):
            yield

    def _of_providers(self, prices: Seats) -> Steering | None:
        if not prices:
            return None
        given = np.full(self.market.providers, np.nan)
        for seat, price in prices.items():
            given[self._place("provider", seat)] = _amounts(seat, "price", price, 1)
        return Steering(given)

    def _of_users(self, demands: Seats, attach: Seats) -> Steering | None:
        if not (demands or attach):
            return None
        links, one_radio = self._run.world.links, self._run.world.rule.one_radio
        given = np.full(len(links), np.nan)
        for seat, demand in demands.items():
            amounts = _amounts(seat, "demand", demand, links.providers)
            if one_radio and np.count_nonzero(amounts) > 1:
                raise InputError(f"{_name(seat, 'user')} has one radio, so one demand at most")
            own = self._place("user", seat)
            given[own] = amounts[links.provider[own]]
        wanted = np.full(len(links), _UNTOLD)
        for seat, provider in attach.items():
            own = self._place("user", seat)
            if not one_radio or (demands and not np.isnan(given[own]).all()):
                cause = "is given demands too" if one_radio else "can buy from several providers"
                raise InputError(
                    f"{_name(seat, 'user')} {cause}; attach is for the others, with one radio"
                )
            index = index_of(provider)
            if provider is not None and (index is None or not 0 <= index < links.providers):
                raise InputError(
                    f"the provider of {_name(seat, 'user')} is {provider!r:.60}; expected an index "
                    f"from 0 to {links.providers - 1}, or None"
                )
            wanted[own] = _NO_PROVIDER if index is None else index
        allowed = (wanted == _UNTOLD) | (wanted == links.provider)
        return Steering(given if demands else None, allowed if attach else None)

    def _place(self, role: Role, seat: str | int) -> Ints:
        """The providers that `seat` names, or the links of the users that it names."""
        if (key := (role, seat)) not in self._places:
            chosen = select(self.market, [_name(seat, role)], f"a {role} that is given an action")[
                role
            ]
            if not chosen.any():
                kind = "prices" if role == "provider" else "demands"
                raise InputError(f"{seat} is not a {role}, so it has no {kind}")
            own = chosen if role == "provider" else chosen[self._run.world.links.user]
            self._places[key] = own.nonzero()[0]
        return self._places[key]


def _name(seat: str | int, role: str) -> str:
    return seat if isinstance(seat, str) else f"{role}:{seat}"


def index_of(value: Any) -> int | None:
    """None unless `value` is one whole number."""
    if type(value) in (int, np.int64):
        return int(value)
    value = value[()] if isinstance(value, np.ndarray) else value
    return int(value) if isinstance(value, np.integer) else None


def _amounts(seat: str | int, noun: str, given: ArrayLike, count: int) -> Floats:
    name = _name(seat, "provider" if noun == "price" else "user")
    wanted = "one number" if noun == "price" else f"{count} numbers, one for each provider"
    shapes: Sequence[tuple[int, ...]] = [(count,), ()] if count == 1 else [(count,)]
    try:
        amounts = np.asarray(given)
    except ValueError:
        amounts = np.asarray(None)
    if amounts.dtype.kind not in "iuf" or amounts.shape not in shapes:
        raise InputError(f"the {noun} of {name} is {given!r:.60}; expected {wanted}")
    if not np.all((amounts >= 0) & (amounts.astype(np.float64) <= LARGEST_VALUE)):
        raise InputError(f"the {noun} of {name} is {given!r:.60}; expected finite, and at least 0")
    return amounts.astype(np.float64).reshape(count)
