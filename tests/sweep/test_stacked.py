"""A sweep's runs share a stack, and nothing else: not their rows, their faults or their fate."""

from threading import Event as Flag

import pytest

import orchestrator
from bandmarket import generate
from orchestrator.scenario import Scenario
from orchestrator.sweep import sweep
from orchestrator.sweep.record import Record
from orchestrator.sweep.trial import Trial, play
from orchestrator.workers import Worker

SMALL = {"users": 5, "providers": 2, "transport": "sim", "algorithm": "proximal"}
FUSSY = """
import os
from nodes.rules.proximal import Proximal

class Fussy(Proximal):
    def answer_prices(self, users, prices, state):
        if {raises!r} in users.channel:
            raise ValueError("not this market")
        if {dies!r} in users.channel:
            os._exit(9)
        super().answer_prices(users, prices, state)
"""


def test_stacked_rows_are_those_of_each_run_alone_and_a_market_is_built_once(monkeypatch):
    variants = {
        ("lossy",): SMALL | {"loss": 0.3, "latency": "100ms"},
        ("crash",): SMALL | {"events": [{"at": 9, "kind": "crash", "node": "user:0"}]},
        ("coarse",): SMALL | {"bits": 6, "max_rounds": 60},
        ("larger",): SMALL | {"users": 7},
        ("bad",): SMALL | {"loss": 7},
    }
    trials = [Trial(name, seed, variants[name]) for seed in (1, 2) for name in variants]
    built, build = [], Scenario.build
    with monkeypatch.context() as patch:
        patch.setattr(Scenario, "build", lambda self: built.append(self.seed) or build(self))
        records = dict(play(trials, Worker({}, Flag())))
    assert built == [1, 1, 2, 2]
    for index, trial in enumerate(trials):
        if trial.variant == ("bad",):
            assert "loss is 7" in records[index].error
        else:
            alone = Record.of(trial.key, orchestrator.run(**trial.settings, seed=trial.seed))
            assert records[index].model_dump(exclude="wall_s") == alone.model_dump(exclude="wall_s")
    assert records[2].measures["floor_rate_error"] > 0


@pytest.mark.slow
def test_a_run_that_raises_or_kills_its_worker_takes_no_other_with_it(tmp_path, monkeypatch):
    raises, dies = (float(generate(5, 2, seed).links.channel[0]) for seed in (2, 7))
    (tmp_path / "fussy.py").write_text(FUSSY.format(raises=raises, dies=dies))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("orchestrator.sweep.report.sheets", lambda _: ())
    found = sweep(out=tmp_path / "out", runs=8, jobs=1, **SMALL | {"algorithm": "fussy:Fussy"})
    errors = {run["seed"]: run["error"] for run in found.runs if not run["converged"]}
    assert errors.keys() == {2, 7}
    assert "not this market" in errors[2]
    assert (
        errors[7] == "its worker process exited with status 9 while it played the rule fussy:Fussy"
    )


def test_lots_and_stacks_of_any_size_give_the_same_rows(monkeypatch):
    settings = {(loss,): SMALL | {"loss": loss} for loss in ("0", "0.2")}
    trials = [Trial(name, seed, settings[name]) for seed in (1, 2, 3) for name in settings]

    def rows():
        played = sorted(play(trials, Worker({}, Flag())))
        return [record.model_dump(exclude="wall_s") for _, record in played]

    together = rows()
    monkeypatch.setattr("orchestrator.sweep.trial.LOT_LINKS", 15)
    monkeypatch.setattr("orchestrator.sweep.trial.OWN_STACK_LINKS", 20)
    assert rows() == together
    assert len(together) == 6
