"""The figures show the summary's numbers where they belong, and the page keeps text as text."""

import numpy as np

from orchestrator.sweep.figures import sheets
from orchestrator.sweep.folder import SweepFolder
from orchestrator.sweep.record import Record
from orchestrator.sweep.report import write_sweep_report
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


def test_the_gain_is_drawn_only_where_variants_differ_in_it():
    def titles(*gains):
        plan = planned({"loss": "0,0.5,0.9"}, 1)
        runs = [verdict(v, 1, 9, gain=gain) for v, gain in zip(plan.grid(), gains, strict=True)]
        return [axes.get_title() for axes in next(sheets(found(plan, runs))).figure.axes]

    assert "gain over strongest signal" in titles(0.3, 0.2, -0.1)
    assert "gain over strongest signal" not in titles(0.3, 0.30001, None)
