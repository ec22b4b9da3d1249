"""A run's report in a browser: what it says, and that it needs nothing but its own file."""

import re

import numpy as np
import pytest

import orchestrator
from orchestrator.pages.saved_run import SavedRun
from orchestrator.pages.words import setup
from orchestrator.report import write_report
from orchestrator.scenario import load_scenario
from tests.commands import ROOT, bandmarket, read_json, rounds_traced, started, until
from tests.pages.markets import PROVIDER_NAMES, TINY, USER_NAMES, oddly_named

COMPARISON = "section:has(> h2:text-is('Beside strongest-signal association'))"
SIM = {"transport": "sim", "algorithm": "proximal"}


def visit(page, folder):
    requested = []
    page.on("request", lambda request: requested.append(request.url))
    url = (folder / "report.html").as_uri()
    page.goto(url)
    assert [one for one in requested if not one.startswith("data:")] == [url]
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def rows(page, heading):
    table = page.locator("section", has=page.locator(f"h2:text-is('{heading}')"))
    return [row.split("\t") for row in table.locator("tbody tr").all_inner_texts()]


def test_a_run_leaves_a_report_with_its_verdict_first_and_a_command_that_repeats_it(page, tmp_path):
    folder = tmp_path / "run"
    crash = {"at": 30, "kind": "crash", "node": "provider:1", "duration": 10}
    result = orchestrator.run(users=6, providers=2, loss=0.1, events=[crash], out=folder, **SIM)
    visit(page, folder)

    assert page.inner_text("h1 + #verdict.good strong") == f"Converged at round {result.rounds}"
    headings = page.locator("h2").all_inner_texts()
    assert headings[:5] == ["Map", "Prices", "Errors", "Events", "Messages"]
    assert page.locator("img").count() - page.locator(f"{COMPARISON} img").count() == 4
    assert [float(row[1]) for row in rows(page, "Prices")] == pytest.approx(result.prices, 1e-5)
    assert rows(page, "Events")[0][:3] == ["crash provider:1", "30", "40"]
    assert f"{result.messages['sent']:,}" == page.inner_text("dt:text-is('Sent') + dd")

    assert page.locator(f"{COMPARISON} img").count() == 1
    compared = {row[0]: row[1:] for row in rows(page, "Beside strongest-signal association")}
    jain = [result.comparison[side]["jain"] for side in ("market", "strongest")]
    assert list(map(float, compared["Jain's index"])) == pytest.approx(jain, 1e-5)

    program, *arguments = page.inner_text(".command").split()
    assert program == "bandmarket"
    assert bandmarket(*arguments, "--out", tmp_path / "again", cwd=folder).returncode == 0
    assert read_json(tmp_path / "again" / "result.json")["prices"] == result.prices.tolist()


def test_names_stay_text_and_a_short_run_is_not_called_converged(page, tmp_path):
    pause = {"at": 5, "kind": "pause", "node": USER_NAMES[1], "duration": 2}
    orchestrator.run(oddly_named(), events=[pause], max_rounds=20, out=tmp_path, **SIM)
    visit(page, tmp_path)

    assert page.inner_text("#verdict.bad strong") == "Not converged after 20 rounds"
    assert tuple(row[1] for row in rows(page, "Prices")) == PROVIDER_NAMES
    assert {row[0] for row in rows(page, "Allocation")} == set(USER_NAMES)
    assert rows(page, "Events")[0][0] == f"pause {USER_NAMES[1]}"
    assert page.locator("script, td *").count() == 0
    assert "Map" not in page.locator("h2").all_inner_texts()
    assert {row[0] for row in rows(page, "Ledger")} == {*USER_NAMES, *PROVIDER_NAMES}

    page.set_viewport_size({"width": 390, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    assert page.evaluate("[...document.images].every(one => one.width > one.naturalWidth / 2)")
    page.emulate_media(media="print")
    assert page.evaluate(  # even on paper this narrow, no column is cut off
        "[...document.querySelectorAll('td, img')].every(e=>e.getBoundingClientRect().right < 391)"
    )


@pytest.mark.slow
def test_a_killed_run_gets_its_plots_and_no_verdict_however_small_its_errors(page, tmp_path):
    folder = tmp_path / "run"
    flags = (*TINY, "--transport", "sim", "--tick", "1ms", "--watch", "--out", folder)
    with started("run", *flags, cwd=tmp_path) as process:
        until(lambda: rounds_traced(folder) > 200)
        process.kill()
    whole = rounds_traced(folder)
    errors = np.loadtxt(folder / "trace.csv", delimiter=",", skiprows=150, max_rows=50)[:, 3:6]
    assert errors.max() < 1e-3
    with (folder / "trace.csv").open("a") as trace:
        trace.write(f"{whole + 1},0.3,1,1.2e-")

    assert bandmarket("report", "run", cwd=tmp_path).stdout == "run/report.html\n"
    visit(page, folder)
    assert page.inner_text("#verdict.unknown strong").startswith("No verdict")
    assert f"ends at round {whole:,}." in page.inner_text("#verdict")
    assert not re.search("converged", page.inner_text("body"), re.IGNORECASE)
    assert page.locator("img").count() - page.locator(f"{COMPARISON} img").count() == 4


@pytest.mark.slow
def test_ten_thousand_users_who_all_buy_fit_in_five_megabytes(page, tmp_path):
    size = {"users": 10_000, "providers": 1000, "area": 3000, "range": 150}
    orchestrator.run(**size, utility="alpha-fair", alpha=0.9, max_rounds=3, out=tmp_path, **SIM)
    assert (tmp_path / "report.html").stat().st_size < 5e6
    visit(page, tmp_path)
    assert page.locator("img").count() - page.locator(f"{COMPARISON} img").count() == 4
    assert page.locator("tr").count() < 700


def test_a_run_killed_before_its_first_round_still_has_a_page(page, tmp_path):
    orchestrator.run(oddly_named(), max_rounds=1, out=tmp_path, **SIM)
    assert (tmp_path / "report.html").exists()
    (tmp_path / "result.json").unlink()
    (tmp_path / "trace.csv").write_text("round,ti")
    write_report(tmp_path)
    visit(page, tmp_path)
    assert "Its trace holds no round" in page.inner_text("#verdict.unknown")


@pytest.mark.parametrize(
    ("links", "said"),
    [
        ({"reliable": True}, "10% loss, reliable"),
        ({"reliable": True, "duplex": True}, "10% loss, duplex"),
        ({"reliable": False, "duplex": True}, "10% loss"),
    ],
)
def test_a_report_names_the_link_model_that_was_played(links, said):
    scenario = load_scenario(loss=0.1, **links)
    assert ("Network", said) in setup(SavedRun("", scenario, "", oddly_named(), None, None, []))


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
