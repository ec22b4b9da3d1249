"""Short markets that try a program at each duty of the protocol.

They are ordinary runs with the program in one seat, so a program that passes here is accepted by
the same watch in any other run.
"""

import shlex
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from bandmarket.market import Market
from nodes.brief import Role
from orchestrator.errors import TestbedError
from orchestrator.experiment import prepare
from orchestrator.live.offences import Duty, NodeFault, NoShow
from orchestrator.live.run import play_live
from orchestrator.scenario import load_scenario

CHANNELS = [[9.0, 1.0], [6.0, 5.0], [1.0, 8.0]]  # user 1 buys from both providers
TRANSPORTS, ALGORITHMS = ("mqtt", "zmq"), ("primal-dual", "bids", "proximal")
ROUNDS = 600  # for a market to converge in. Our own nodes need a fifth of them


class _Trial(NamedTuple):
    """`goal` is the duty that fails unless the market converges. Without `signals`, the program
    is left to obey a pause or a crash by itself, as it must on another host.
    """

    title: str
    duties: tuple[Duty, ...]
    goal: Duty | None
    settings: dict[str, Any]
    signals: bool = True


@dataclass
class Checkup:
    """`duties` has an entry for each: None if it passed, or what went wrong.

    Those that an earlier failure kept from being tried are in `untried`.
    """

    transport: str
    algorithm: str
    duties: dict[Duty, str | None] = field(default_factory=dict)
    untried: list[Duty] = field(default_factory=list)

    @property
    def passed(self) -> bool:
        return not (self.untried or any(self.duties.values()))


def check_node(
    role: Role,
    command: Sequence[str],
    transport: str | None = None,
    algorithm: str | None = None,
    tick: str = "30ms",
    patience_s: float = 10.0,
    announce: Callable[[str], None] = lambda _: None,
) -> Checkup:
    """Try the program that the words of `command` start, as a `role`, and `announce` each market.

    With no `transport` or `algorithm`, the first is used that the program takes. A round lasts
    `tick`, and the program has `patience_s` to join.
    """
    transports = [transport] if transport else list(TRANSPORTS)
    algorithms = [algorithm] if algorithm else list(ALGORITHMS)
    trials, earlier = list(_trials(role)), list[str]()
    checkup = Checkup(transports[0], algorithms[0])
    while trials:
        trial, checkup.transport, checkup.algorithm = trials[0], transports[0], algorithms[0]
        announce(f"{trial.title}, on {checkup.transport} with {checkup.algorithm}")
        node = f"{role}:1={shlex.join(command)}"
        given = {"transport": checkup.transport, "algorithm": checkup.algorithm, "tick": tick}
        try:
            found = _play(trial, given | {"node": [node]}, patience_s)
        except NodeFault as fault:
            choices = transports if isinstance(fault, NoShow) else []
            choices = algorithms if fault.duty is Duty.RULE else choices
            if checkup.duties or len(choices) < 2:
                checkup.duties[fault.duty] = "\n".join([*earlier, str(fault)])
                if not isinstance(fault, NoShow) and fault.duty is not Duty.JOIN:
                    checkup.duties.setdefault(Duty.JOIN)
                break
            earlier.append(f"with {choices.pop(0)}: {fault}")
            continue
        checkup.duties = dict.fromkeys(trial.duties) | checkup.duties
        for duty, text in found:
            checkup.duties[duty] = checkup.duties.get(duty) or text
        earlier, trials = [], trials[1:]
    every = {duty for trial in _trials(role) for duty in trial.duties}
    checkup.untried = [duty for duty in Duty if duty in every - checkup.duties.keys()]
    return checkup


def _trials(role: Role) -> Iterator[_Trial]:
    seat, peer = f"{role}:1", "provider:0" if role == "user" else "user:2"
    inbound = {"direction": "downlink" if role == "user" else "uplink"}

    def event(kind: str, at: int, duration: int | None, **more: Any) -> dict[str, Any]:
        return {"kind": kind, "at": at, "duration": duration, "node": seat} | more

    wire = (Duty.JOIN, Duty.REPORT, Duty.MESSAGE, Duty.TOPIC, Duty.SEQUENCE, Duty.LISTEN)
    yield _Trial("a clean market", (*wire, Duty.RULE, Duty.STOP), Duty.RULE, {})
    faults = [
        event("stuck", 10, 25),
        event("pause", 40, 20),
        event("crash", 65, 20),
        event("network", 90, 90, loss=0.4, latency="3ticks", **inbound),
        event("partition", 185, 40),
    ]
    duties = (Duty.STUCK, Duty.PAUSE, Duty.LINKS, Duty.PARTITION)
    yield _Trial("faults", duties, None, {"events": faults, "max_rounds": 230}, signals=False)
    changes = [
        *[event("inflate", 70, 10, factor=2)] * (role == "user"),
        event("capacity", 85, None, node="provider:1", factor=0.5),
        event("crash", 90, None, node=peer),
    ]
    duties_ = (*[Duty.INFLATE] * (role == "user"), Duty.STEPS, Duty.FOLLOW)
    yield _Trial("changes", duties_, Duty.FOLLOW, {"events": changes, "lease": 20})
    yield _Trial("a restart", (Duty.RESTART,), Duty.RESTART, {"events": [event("crash", 20, 10)]})


def _play(trial: _Trial, given: dict[str, Any], patience_s: float) -> list[tuple[Duty, str]]:
    scenario = load_scenario(**{"max_rounds": ROUNDS} | trial.settings | given)
    experiment = prepare(scenario, Market(CHANNELS))
    experiment.patience_s = patience_s
    found = [(one.duty, one.text) for one in play_live(experiment, None, trial.signals)]
    judge = experiment.judge
    if judge.stopped == "overloaded" and (trial.goal or judge.last.round < judge.max_rounds):  # type: ignore[union-attr]
        raise TestbedError(experiment.timing.overload)
    if trial.goal is not None and not judge.converged and judge.last is not None:
        errors = ", ".join(f"{name} {x:.2g}" for name, x in judge.last.errors._asdict().items())
        text = (
            f"with {trial.title}, the errors after {judge.last.round:,} rounds were {errors}; "
            f"expected each within {judge.tolerance:g}, as it is with our nodes"
        )
        found.append((trial.goal, text))
    return found
