"""The summary and the page of a run whose cars are still driving when it ends."""

from tests.commands import ROOT, bandmarket, read_json
from tests.pages.test_report import visit


def test_a_moving_run_leads_with_its_tracking_and_keeps_its_exit_status(page, tmp_path):
    flags = ("--max-rounds=60", "--latency=300ms", "--algorithm=attach", "--out=run", "--verbose")
    done = bandmarket("run", ROOT / "examples/vehicles.toml", *flags, cwd=tmp_path)
    result = read_json(tmp_path / "run/result.json")
    assert done.returncode == 1 and done.stdout.startswith("tracked moving channels for 60 rounds")
    assert result["tracking"]["unserved_rounds"], "a car that has just entered has no rate"

    visit(page, tmp_path / "run")
    assert f"{result['tracking']['comparison']['gain']:+.1%}" in page.inner_text("#verdict.moving")
    assert page.locator("h2").first.inner_text() == "Tracking"
    assert page.inner_text("dt:text-is('Dropped') + dd") == "0 (0.0%)"
    absent = page.inner_text("dt:text-is('For users absent or out of range') + dd")
    assert absent == f"{result['messages']['no_receiver']:,}" != "0"
    left_out = f"leaving out {result['totals']['unserved_rounds']} with a utility of −∞"
    assert left_out in page.inner_text("main") and left_out in " ".join(done.stdout.split())
    for text in (page.inner_text("main"), done.stdout):
        assert "-inf" not in text and "last event" not in text
        assert f"{result['single_loss']:.4g} below the split optimum" in text
