"""Saying what to run: ranges, named variants, a scenario's [sweep], and values from Python."""

import re
import shlex
from functools import partial

import numpy as np
import pytest
from typer.testing import CliRunner

import bandmarket as bm
from orchestrator.cli import run as run_command
from orchestrator.cli.app import app
from orchestrator.scenario import load_scenario
from orchestrator.sweep import sweeping
from orchestrator.sweep.folder import SweepFolder
from orchestrator.sweep.replay import Replay, sweep_words
from orchestrator.sweep.values import labelled

STUDY = """
algorithm = "proximal"
uplink.latency = "50ms"

[sweep]
runs = 3
baseline = "far"
figures = "svg"
metrics = { size = "sized:size" }
less-is-better = ["size"]

[sweep.vary]
downlink.loss = "0..0.2:3"
lease = [20, 40]

[[sweep.variants]]
name = "near"
channels = "near.csv"

[[sweep.variants]]
name = "far"
algorithm = "bids"
uplink.loss = 0.5
events = [{ at = 5, kind = "crash", node = "user:0" }]
"""


class PlannedError(Exception):
    pass


@pytest.fixture
def plan_of(monkeypatch):
    """The plan and belongings of a call or of a command's words, of which no run is played."""
    drafts = []

    def stop(plan, given, *_):
        drafts.append((plan, given))
        raise PlannedError

    def drafted(words=None, **asked):
        drafts.clear()
        if words:
            said = CliRunner().invoke(app, words).stderr
            assert drafts, said
        else:
            with pytest.raises(PlannedError):
                bm.sweep(**asked)
        return drafts[-1]

    monkeypatch.setattr(sweeping, "_carry_out", stop)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    return drafted


@pytest.fixture
def study(tmp_path, monkeypatch):
    (home := tmp_path / "study").mkdir()
    (home / "near.csv").write_text("9,1\n2,7\n")
    (home / "sized.py").write_text("def size(result):\n    return result.users\n")
    (home / "study.toml").write_text(STUDY)
    monkeypatch.syspath_prepend(home)
    return home / "study.toml"


@pytest.mark.parametrize(
    ("key", "asked", "values"),
    [
        ("loss", "0..0.6:4", "0 0.2 0.4 0.6"),
        ("loss", "0,10%..30%:3,0.9", "0 0.1 0.2 0.3 0.9"),
        ("latency", "10ms..1s:3:log", "0.01s 0.1s 1s"),
        ("latency", "0..100ms:3", "0ms 50ms 100ms"),
        ("users", "4..40:3:log", "4 13 40"),
        ("weight", "4..40:3:log", "4 12.65 40"),
    ],
)
def test_a_range_is_linear_or_logarithmic_and_whole_where_it_must_be(plan_of, key, asked, values):
    assert plan_of(vary={key: asked})[0].vary[0].values == tuple(values.split())


def test_a_scenario_holds_a_whole_sweep_and_flags_have_the_last_word(plan_of, study, caplog):
    plan, _ = plan_of(scenario=study)
    assert plan.keys == ["variant", "downlink.loss", "lease"]
    assert (plan.seeds, plan.baseline, plan.figures) == ((1, 2, 3), ("variant", "far"), "svg")
    near, far = (plan.scenario((name, "0.1", "40")) for name in ("near", "far"))
    assert (near.algorithm, near.events, near.channels.name[-8:]) == ("proximal", (), "near.csv")
    assert (far.algorithm, far.channels, far.lease, far.downlink.loss) == ("bids", None, 40, 0.1)
    assert (far.uplink.loss, far.uplink.latency, near.uplink.loss) == (
        0.5,
        "50ms",
        load_scenario().uplink.loss,
    )
    assert not caplog.text

    plan, _ = plan_of(["sweep", str(study), "--lease=9", "--vary=seed=4..6:2", "--figures=pdf"])
    assert (plan.keys, plan.seeds, plan.figures) == (["variant", "downlink.loss"], (4, 6), "pdf")
    assert load_scenario(study).algorithm == "proximal"
    assert "without its [sweep]" in caplog.text


def test_the_folders_commands_repeat_named_variants(plan_of, study, tmp_path, monkeypatch):
    plan, given = plan_of(scenario=study)
    with SweepFolder(tmp_path / "out").claimed(plan, given.sources, given.code.files):
        monkeypatch.chdir(tmp_path / "out")
    again, _ = plan_of(sweep_words(plan)[1:])
    assert (again.choices, again.metrics, again.user_code) == (
        plan.choices,
        plan.metrics,
        plan.user_code,
    )
    assert [again.scenario(v).model_dump(exclude="channels") for v in again.grid()] == [
        plan.scenario(v).model_dump(exclude="channels") for v in plan.grid()
    ]
    played, variant = [], ("far", "0.2", "40")
    monkeypatch.setattr(run_command, "_carry_out", lambda scenario, *_: played.append(scenario))
    CliRunner().invoke(app, shlex.split(Replay(plan, variant).command(1, 0.05))[1:])
    assert played == [plan.scenario(variant)]


def test_variants_are_flags_too(plan_of):
    plan, _ = plan_of(
        ["sweep", "--variant=clean:", "--variant=far off: latency='2 ticks' loss=0.1"]
    )
    assert plan.compared_with == ("variant", "clean")
    assert plan.scenario(("far off",)).loss == 0.1


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("sweep = 3", "expected a table"),
        ("[sweep]\nrun = 3", "Did you mean runs?"),
        ("[sweep]\nloss = 0.1", "stand above [sweep]"),
        ("[sweep]\nvary = [1]", "sweep.vary is [1]"),
        ("[sweep]\nruns = 'many'", "runs is 'many'"),
        ("[sweep]\nsearch = 3", "expected KEY=FROM..TO"),
        ("[sweep]\nsearch = 'loss'\ntarget = 'all'", "target is all"),
        ("[sweep]\nmetrics = 3", "the metric 3 has no name"),
        ("[sweep]\nmetrics = { rounds = 'a:b' }", "already a column rounds"),
        ("[sweep]\nmetrics = ['os:getcwd']", "cannot be called with a result"),
        ("[sweep]\nmetrics = ['absent:f']", "cannot load absent:f"),
        ("[sweep]\nless_is_better = 'mine'", "expected a metric"),
        ("[sweep]\nfigures = 'eps'", "expected pdf, svg or png"),
        ("[sweep]\nbaseline = 'loss=0'", "expected a setting that is varied"),
        ("[sweep.vary]\nloss = '0..1'", "expected FROM..TO:COUNT"),
        ("[sweep.vary]\nloss = '0..1:999999999'", "2 to 200,000 values"),
        ("[sweep.vary]\nloss = '0..1:3:log'", "must stay above 0"),
        ("[[sweep.variants]]\nloss = 1", "a variant's name is None"),
        ("[[sweep.variants]]\nname = 'a'\n" * 2, "two variants are named a"),
        ("[[sweep.variants]]\nname = 'a'\n[[sweep.variants]]\nname = 'b'", "the same scenario as"),
        ("[[sweep.variants]]\nname = 'a'\nlos = 1", "with variant=a"),
        ("[[sweep.variants]]\nname = 'a'\nseed = 1", "which all variants share"),
        ("[sweep]\nvary.loss = [0, 1]\nvariants = [{ name = 'a', loss = 1 }]", "is varied too"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(tmp_path, table, message):
    (tmp_path / "bad.toml").write_text(table)
    with pytest.raises(bm.InputError, match=re.escape(message)):
        bm.sweep(scenario=tmp_path / "bad.toml", out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def faded(depth):
    def fade(round_):
        return np.array([[9.0, 1], [6, 5]]) * (1 - depth * (round_ % 2))

    return fade


def scaled(round_, by):
    return by * np.array([[9.0, 1], [6, 5]])


def test_a_label_shows_the_values_parameters():
    root = bm.Utility.custom(lambda x: 2 * np.sqrt(x), lambda x: x**-0.5, weight=3)
    utilities = [bm.Utility.exponential(5), bm.Utility.alpha_fair(0.3, [1, 2]), root]
    assert list(labelled("utility", utilities)) == [
        *(
            "exponential(scale=5)",
            "alpha-fair(alpha=0.3, weight=[1,2])",
            "custom[2 * np.sqrt(x)](weight=3)",
        )
    ]
    channels = [
        faded(0.1),
        partial(scaled, by=2),
        np.eye(2),
        np.ones((9, 2)),
        np.tile([2, 0], (9, 1)),
    ]
    assert list(labelled("channels", channels)) == [
        *("fade(depth=0.1)", "scaled(by=2)", "[[1,0],[0,1]]"),
        *("9×2 values of mean 1", "9×2 values of mean 1 #5"),
    ]
    assert labelled("loss", {"calm": 0, "storm": 0.5}) == {"calm": "0", "storm": "0.5"}


def test_the_same_cell_run_again_resumes_and_each_value_is_played(tmp_path, monkeypatch):
    monkeypatch.setattr("orchestrator.sweep.report.sheets", lambda _: ())
    table = np.array([[4.0, 1], [2, 5]])

    def cell(scale=5):
        utilities = [bm.Utility.exponential(scale), bm.Utility.log(2)]
        return utilities, bm.sweep(
            vary={"utility": utilities, "channels": [table, faded(0.0)]},
            metrics={"price": lambda result: result.prices[0]},
            baseline={"utility": utilities[1]},
            out=tmp_path,
            algorithm="proximal",
            max_rounds=150,
            runs=1,
            jobs=1,
        )

    utilities, first = cell()
    markets = [bm.Market(c, utility=u) for u in utilities for c in (table, faded(0)(0))]
    exact = [bm.solve(market).prices[0] for market in markets]
    assert [run["price"] for run in first.runs] == pytest.approx(exact, rel=2e-3)
    assert first.pairs[0]["baseline"] == "utility=log(weight=2)"
    journal = (tmp_path / "journal.jsonl").read_bytes()
    assert cell()[1].runs == first.runs
    assert (tmp_path / "journal.jsonl").read_bytes() == journal
    with pytest.raises(bm.InputError, match="other varied settings"):
        cell(6)
