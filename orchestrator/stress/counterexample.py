"""A failure as a scenario file: what the file says, and what happens when it is run."""

from __future__ import annotations

import re
import shutil
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from textwrap import wrap

from nodes.brief import ROLES
from nodes.rules import RuleError
from orchestrator.pages.labels import shortened
from orchestrator.pages.page import png
from orchestrator.pages.saved_run import read_run
from orchestrator.results.folder import write_whole
from orchestrator.results.wording import counted
from orchestrator.running import execute
from orchestrator.scenario import load_scenario, scenario_text
from orchestrator.scenario.events import KINDS, LIE_KEYS
from orchestrator.scenario.files import tables_in
from orchestrator.stress.case import Case, Files, Settings, naming_nodes
from orchestrator.stress.failure import Flaw, harmed
from orchestrator.stress.picture import figure_of
from orchestrator.stress.playing import SHORT_ROUNDS, Attempt, Length, play
from orchestrator.stress.search import FailureGroup, played_by
from orchestrator.workers import Worker
from orchestrator.workers.belongings import FILE_KEYS

WITNESS = "proximal"
_EVENTS = {
    "broker-restart": "a broker restart",
    "leave": "a departure",
    "join": "a late start",
    "capacity": "a capacity change",
    "stuck": "a freeze",
    "inflate": "an inflated demand",
    "network": "a network change",
    "shade": "a shaded weight",
    "withhold": "withheld capacity",
}
_FIRST_KEYS = ("algorithm", "transport", "channels", "layout", "kind", "node", "at", "duration")


@dataclass(frozen=True)
class Counterexample:
    """The smallest run found of the `runs` that failed in one way.

    `fails` says whether `bandmarket run` fails on the file, and `witness` in which round
    `proximal` converges on it. Both are None where that was not tried, or did not happen.
    """

    name: str
    kind: Flaw
    detail: str
    sentence: str
    runs: int
    case: Case
    found: Case
    fails: bool | None = None
    witness: int | None = None
    picture: bytes | None = None

    @classmethod
    def of(cls, place: int, group: FailureGroup) -> Counterexample:
        case, outcome = group.case, group.outcome
        failure, end = outcome.failure, outcome.rounds_run
        assert failure is not None
        if outcome.past_verdict:  # a longer hold takes the run as far
            case = case.using(hold=end)
        if failure.kind in (Flaw.RELAPSE, Flaw.PHANTOM) or failure.unconverged:
            case = case.using(max_rounds=end)  # the replay ends in the round that is described
        sentence = f"{_circumstances(case)}, {failure.what}."
        name = f"{place}-{failure.kind}"
        return cls(name, *failure.way, sentence, len(group.numbers), case, group.found)

    @property
    def text(self) -> str:
        """The scenario file."""
        case = self.case
        settings = _with_short_names(case)
        if case.channels is not None:
            settings |= {"channels": f"{self.name}.csv", "layout": "wide"}
        if case.events:
            settings["events"] = [_ordered(event) for event in settings["events"]]
        comment = "".join(f"# {line}\n" for line in wrap(shortened(self.sentence, 600), 96))
        return comment + scenario_text(_ordered(settings))

    def write(self, folder: Path, files: Files) -> Path:
        """The scenario, with all that it names beside it."""
        folder.mkdir(exist_ok=True)
        for table in tables_in(self.case.settings):
            for name in (table[key] for key in FILE_KEYS & table.keys()):
                (folder / name).parent.mkdir(exist_ok=True)
                shutil.copyfile(files[name], folder / name)
        if self.case.channels is not None:
            rows = [",".join(f"provider {j}" for j in range(self.case.providers))]
            rows += [",".join(map(repr, row)) for row in self.case.channels]
            write_whole(folder / f"{self.name}.csv", "\n".join(rows) + "\n")
        if self.picture is not None:
            (folder / f"{self.name}.png").write_bytes(self.picture)
        write_whole(path := folder / f"{self.name}.toml", self.text)
        return path


def replay(
    examples: Sequence[Counterexample], worker: Worker
) -> Iterator[tuple[int, Counterexample]]:
    """A task for the workers: run each file as a user would, and draw what happens."""
    for index, example in enumerate(examples):
        with TemporaryDirectory() as scratch, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            scenario = load_scenario(example.write(Path(scratch), worker.files))
            market, out = scenario.build(), Path(scratch, "run")
            try:
                result = execute(scenario, market, out, stop=worker.stop)
                fails = bool(harmed(result)) if example.kind == Flaw.HARM else not result.converged
            except RuleError:
                fails = True
            figure = figure_of(example.sentence, market, read_run(out) if out.exists() else None)
            example = replace(example, fails=fails, picture=png(figure))
        if scenario.algorithm != WITNESS and not _has_cheats(example.case):
            # It must last as long as the rule did before its relapse.
            length = Length(max(SHORT_ROUNDS, scenario.hold or 0), strict=True)
            attempt = Attempt(played_by(WITNESS, example.case), length)
            for _, outcome in play([attempt], worker):
                example = replace(example, witness=None if outcome.failure else outcome.rounds)
        yield index, example


def _has_cheats(case: Case) -> bool:
    """Whether a node misbehaves to the end, so that no rule need converge."""
    return any(KINDS[one["kind"]].misbehaviour and "duration" not in one for one in case.events)


def _circumstances(case: Case) -> str:
    settings = _with_short_names(case)
    parts = [counted(case.users, "user"), counted(case.providers, "provider")]
    if loss := settings.get("loss"):
        parts.append(f"{100 * loss:g}% loss" + " in bursts" * bool(settings.get("burst")))
    for key in ("latency", "jitter"):
        if (delay := settings.get(key, "0ticks")) != "0ticks":
            ticks = delay.removesuffix("ticks")
            parts.append(f"a {key} of {counted(int(ticks), 'tick') if ticks.isdigit() else delay}")
    parts += ["moving channels"] * ("motion_until" in settings)
    parts += ["uneven clocks"] * bool(settings.keys() & {"tick_spread", "skip"})
    text = f"With {', '.join(parts[:-1])} and {parts[-1]}"
    events = settings.get("events", [])
    if len(events) > 2:
        return f"{text}, and {len(events)} events"
    return text + "".join(f", and {_event(event)}" for event in events)


def _event(event: Settings) -> str:
    nodes, at = event.get("node", []), event["at"]
    names = nodes if isinstance(nodes, str) else ", ".join(nodes)
    whom = f" of {shortened(names)}" if names else ""
    text = f"{_EVENTS.get(event['kind'], 'a ' + event['kind'])}{whom}"
    if event["kind"] == "lie":
        told = (f"{key} {value}" for key, value in event.items() if key in {"about", *LIE_KEYS})
        text += f" ({', '.join(told)})"
    text += f" at round {at}" if isinstance(at, int) else f" at {at}"
    if (lasts := event.get("duration")) is None:
        return text
    return f"{text} for {counted(lasts, 'round') if isinstance(lasts, int) else lasts}"


def _with_short_names(case: Case) -> Settings:
    """The settings, with `user:*` for a list of all users, and one name for a list of one."""
    settings = dict(case.settings)
    for key in {"events", "overrides"} & settings.keys():
        settings[key] = [dict(table) for table in settings[key]]
    for table, key in naming_nodes(settings):
        names = [table[key]] if isinstance(table[key], str) else table[key]
        names = [re.sub(r"^((?:user|provider):(\d+))-\2$", r"\1", name) for name in names]
        for role in ROLES:
            every = {f"{role}:{k}" for k in range(case.count(role))}
            if len(every) > 1 and every <= set(names):
                names = [f"{role}:*", *(name for name in names if name not in every)]
        table[key] = names[0] if len(names) == 1 else names
    return settings


def _ordered(table: Settings) -> Settings:
    return {key: table[key] for key in _FIRST_KEYS if key in table} | table
