"""The figures of the rounds benchmark are those of real runs, and failures stay in them."""

import math

import orchestrator
from benchmarks import rounds
from benchmarks.trials import quantile


def test_a_trial_is_the_run_that_a_user_gets():
    flags = {"algorithm": "proximal", "seed": 7, "loss": 0.2, "jitter": "3ticks"}
    taken, messages, octets = rounds.cost_of(flags)
    assert taken == rounds.rounds_of(flags) == orchestrator.run(transport="sim", **flags).rounds
    until_then = orchestrator.run(transport="sim", max_rounds=taken, **flags)
    assert messages == until_then.fields()["messages"]["sent"]
    assert taken < 128, "so that every whole number takes one byte"
    assert octets == messages * (1 + 1 + 9 + 4 + 3 * 9)  # array, version, run, 4 integers, 3 floats


def test_failures_count_in_quantiles():
    assert quantile([10, 20, math.inf], 0.5) == 20
    assert quantile([10, math.inf, math.inf], 0.5) == math.inf


def test_a_missed_target_fails_the_benchmark(monkeypatch, capsys):
    for median, status in ((35, 0), (3, 1)):
        monkeypatch.setattr(rounds, "TARGETS", [rounds.Target("clean", "`proximal`", median)])
        assert rounds.main(["--table", "targets", "--runs", "1"]) == status
    assert "Targets missed in: targets" in capsys.readouterr().out
