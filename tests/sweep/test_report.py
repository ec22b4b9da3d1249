"""The figures show the summary's numbers where they belong, and the page keeps text as text."""

from threading import Event as Flag

import numpy as np

import orchestrator
from orchestrator.scenario import settings_of
from orchestrator.sweep.figures import sheets
from orchestrator.sweep.folder import SweepFolder
from orchestrator.sweep.record import Record
from orchestrator.sweep.report import publish, write_sweep_report
from orchestrator.sweep.tables import headline, headline_measures
from orchestrator.sweep.trial import Trial, play
from orchestrator.workers import Worker
from tests.sweep.cases import found, planned, rows, verdict


def test_a_curve_marks_a_failed_median_instead_of_leaving_it_out():
    plan = planned({"loss": "0.5,0,0.9"}, 1)
    rounds = {"0": 10, "0.5": 40, "0.9": None}
    (sheet,) = sheets(found(plan, [verdict((loss,), 1, r) for loss, r in rounds.items()]))
    success, (medians, crosses) = sheet.figure.axes[0].lines[0], sheet.figure.axes[1].lines
    assert success.get_xydata().tolist() == [[0, 1], [0.5, 1], [0.9, 0]]
    np.testing.assert_array_equal(medians.get_ydata(), [10, 40, np.nan])
    assert crosses.get_xdata().tolist() == [0.9]


def test_a_map_has_the_quantities_on_its_axes_and_a_panel_for_each_rule():
    plan = planned({"algorithm": "bids,proximal", "loss": "0,0.5", "latency": "0,1s"}, 1)
    rounds = {
        ("proximal", "0", "0"): 11,
        ("proximal", "0.5", "0"): 22,
        ("proximal", "0", "1s"): None,
    }
    sheet = next(sheets(found(plan, [verdict(variant, 1, r) for variant, r in rounds.items()])))
    panel = sheet.figure.axes[4]
    assert (panel.get_title(), panel.get_xlabel()) == ("proximal", "loss")
    written = {text.get_position(): text.get_text() for text in panel.texts}
    assert written == {(0, 0): "11", (1, 0): "22", (0, 1): "×"}
    assert "5 runs without a verdict" in sheet.figure.get_supxlabel()


def test_a_file_named_like_a_formula_or_a_script_stays_text(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = ["=1+1", "<script>$\\x$ it's"]
    for k, name in enumerate(names):
        (tmp_path / name).write_text(f"9,1\n2,{k + 3}\n")
    plan = planned({"channels": names}, 1)
    sources = {copy: tmp_path / name for name, copy in plan.vary[0].copies.items()}
    with SweepFolder(tmp_path / "out").claimed(plan, sources) as journal:
        journal.add(verdict((names[0],), 1, 12))
        journal.add(Record.failure(((names[1],), 1), "<script>alert(1)</script>"))
    text = write_sweep_report(tmp_path / "out").read_text()
    assert "<script" not in text
    assert "&lt;script&gt;alert(1)" in text
    assert [run["channels"] for run in rows(tmp_path / "out/runs.csv")] == ["'=1+1", names[1]]


def test_the_report_of_a_running_sweep_leaves_its_tables_to_it(tmp_path):
    with SweepFolder(tmp_path).claimed(planned(runs=2), {}) as journal:
        journal.add(verdict((), 1, 12))
        assert "Incomplete: 1 of 2 runs" in write_sweep_report(tmp_path).read_text()
    assert not (tmp_path / "runs.csv").exists()


def test_other_choices_for_the_same_runs_leave_no_stale_file(tmp_path):
    plan = planned({"loss": "0,0.5"}, 1)

    def published(rounds, **choices):
        runs = [verdict(variant, 1, rounds) for variant in plan.grid()]
        publish(found(plan.model_copy(update=choices), runs, tmp_path))
        return (tmp_path / "figures/rounds.svg").read_bytes(), len(list(tmp_path.rglob("pairs.*")))

    (before, pairs), (after, left) = (
        published(9, baseline=("loss", "0"), figures="svg"),
        published(70),
    )
    assert (before != after, pairs, left) == (True, 4, 0)


def test_the_gain_is_drawn_only_where_variants_differ_in_it():
    def titles(*gains):
        plan = planned({"loss": "0,0.5,0.9"}, 1)
        runs = [verdict(v, 1, 9, gain=gain) for v, gain in zip(plan.grid(), gains, strict=True)]
        return [axes.get_title() for axes in next(sheets(found(plan, runs))).figure.axes]

    assert "gain over strongest signal" in titles(0.3, 0.2, -0.1)
    assert "gain over strongest signal" not in titles(0.3, 0.30001, None)


def played(plan):
    trials = [Trial(v, s, settings_of(plan.scenario(v))) for v in plan.grid() for s in plan.seeds]
    return found(plan, [record for _, record in play(trials, Worker({}, Flag()))])


SMALL = {"users": 5, "providers": 2, "algorithm": "proximal"}


def test_a_varied_event_is_drawn_itself_and_the_worst_is_called_so():
    events = [
        {"at": 200, "kind": "crash", "node": "provider:0", "duration": 2},
        {"at": 30, "kind": "partition", "node": "user:0-4", "duration": 100},
    ]
    plan = planned({"events.0.duration": "2,9"}, 1, events=events, lease=10, **SMALL)
    findings = played(plan)
    crashes = [event["welfare_lost"] for event in findings.events if event["kind"] == "crash"]
    axes = findings.plot("curves").axes[2]
    assert (
        axes.get_title().replace("\n", " ") == "event 0 (crash): welfare lost, summed over rounds"
    )
    assert axes.lines[0].get_ydata().tolist() == crashes
    assert len({row["welfare_lost_median"] for row in findings.summary}) == 1 < len(set(crashes))
    titles = {measure.name: measure.title for measure in findings.measures}
    assert titles["welfare_lost"].startswith("worst event")


def test_a_lasting_cheat_is_shown_by_its_harm_and_payment_and_nothing_has_failed():
    cheat = [{"at": 1, "kind": "inflate", "node": "user:0", "factor": 3}]
    plan = planned({"events.0.factor": "3,9"}, 1, events=cheat, max_rounds=150, **SMALL)
    findings = played(plan)
    alone = orchestrator.run(scenario=plan.scenario(("9",)))
    assert [findings.summary[1][f"{name}_median"] for name in ("harm", "cheats_paid")] == [
        *(alone.cheats["harm"], alone.cheats["paid"])
    ]
    assert [measure.name for measure in headline_measures(findings)] == ["harm", "cheats_paid"]
    assert "harm" in headline(findings)
    assert "failed" not in findings._repr_html_()


def test_a_run_that_seeks_no_equilibrium_has_not_failed():
    plan = planned({"algorithm": "strongest,proximal"}, 2, users=5, providers=2)
    findings = played(plan)
    strongest, market = findings.summary
    assert (strongest["played"], strongest["not_converged"], strongest["success_rate"]) == (
        2,
        0,
        None,
    )
    assert (strongest["rounds_median"], market["success_rate"]) == (None, 1)
    (welfare,) = (row for row in findings.pairs if row["measure"] == "totals_welfare")
    assert (welfare["wins"], welfare["losses"]) == (2, 0)
    assert "failed" not in findings._repr_html_()


def test_traffic_leads_with_throughput_of_which_more_wins():
    traffic = {"traffic": "files", "load": 10, "file_size": "0.1MB", "max_rounds": 60}
    plan = planned({"latency": "0,500ms"}, 2, **traffic, **SMALL)
    findings = played(plan.model_copy(update={"baseline": ("latency", "500ms")}))
    alone = orchestrator.run(scenario=plan.scenario(("0",)))
    assert findings.runs[0]["throughput_median"] == alone.traffic["throughput_median"]
    (row,) = (row for row in findings.pairs if row["measure"] == "throughput_median")
    speeds = np.reshape([run["throughput_median"] for run in findings.runs], (2, 2))
    assert row["wins"] == np.count_nonzero(speeds[0] > speeds[1]) > row["losses"]
    assert "throughput" in headline(findings)
    medians = [row[f"{one.name}_median"] for row in findings.summary for one in findings.measures]
    assert np.isfinite(medians).all()


def test_three_settings_keep_their_spread_and_long_legends_fit():
    names = [f"{'W' * 70} $\\x$ {k}" for k in range(3)]
    vary = {"loss": "0,0.5", "latency": "0,1s", "lease": dict(zip(names, (9, 20, 30), strict=True))}
    plan = planned(vary, 3)
    runs = [verdict(v, seed, 10 * seed) for v in plan.grid() for seed in plan.seeds]
    figure = found(plan, runs).plot("rounds")
    figure.draw_without_rendering()
    assert [axes.get_title().split()[-1] for axes in figure.axes] == ["latency=0", "latency=1s"]
    (band, *_), (legend,) = figure.axes[1].collections, figure.legends
    assert set(band.get_paths()[0].vertices[:, 1]) == {10, 30}
    written = ["".join(text.get_text().split()) for text in legend.get_texts()]
    assert written == [f"lease={name}".replace(" ", "") for name in names]
    box = legend.get_window_extent()
    assert box.x0 >= 0
    assert box.x1 <= figure.bbox.x1
    assert figure.axes[0].get_tightbbox().y1 <= box.y0 < box.y1 <= figure.bbox.y1


def test_a_paper_gets_a_column_wide_pdf_and_tables_with_names_escaped(tmp_path):
    plan = planned({"loss": {"[a]_b & 50% {c}": 0, "#$~^\\<": 0.5}}, 2)
    plan = plan.model_copy(update={"baseline": ("loss", plan.vary[0].values[0])})
    findings = found(plan, [verdict(v, s, len(v[0]) + s) for v in plan.grid() for s in plan.seeds])
    pdf = findings.save(tmp_path / "rounds.pdf", "rounds").read_bytes()
    assert b"/MediaBox [ 0 0 252 " in pdf  # 3.5 inches
    assert b"/FontFile2" in pdf
    assert b"/Type3" not in pdf
    assert r"{[}a{]}\_b \& 50\% \{c\} & 2 of 2" in findings.latex()
    pairs = findings.save(tmp_path / "pairs.tex", "pairs").read_text()
    escaped = r"\#\$\textasciitilde{}\textasciicircum{}\textbackslash{}$<$"
    assert f"\n{escaped} & rounds to converge & $-$9 &" in pairs
