"""The live view in a browser."""

import re
import tomllib

from playwright.sync_api import expect

from orchestrator.inputs import save_market
from tests.commands import PATIENCE_S, read_json
from tests.pages.markets import PROVIDER_NAMES, TINY, USER_NAMES, oddly_named, watched

SIM = ("--transport", "sim", "--tick", "10ms")


def ends_of(page, selector):
    """For each unbroken piece of a plotted line, the x of its first and last points."""
    pieces = page.get_attribute(selector, "d").split("M")[1:]
    xs = [[float(point.split()[0]) for point in piece.split("L")] for piece in pieces]
    return [(one[0], one[-1]) for one in xs]


def test_a_crash_made_from_the_page_kills_the_process_and_shows_in_the_plots(page, tmp_path):
    folder, requested = tmp_path / "run", []
    page.on("request", lambda request: requested.append(request.url))
    with watched(folder, *TINY, "--tick", "20ms", "--lease", 20) as (process, client):
        page.goto(client.url)
        page.wait_for_selector("#status[data-tone=steady]")
        assert "onverged" not in page.inner_text("body")
        before = read_json(folder / "processes.json")["pids"]["provider:1"]

        page.click("#provider-tiles [data-id='provider:1']")
        page.click("#crash")
        expect(page.locator("#provider-counts")).to_have_text("1 running, 1 down")
        for plot in ("#prices", "#errors"):
            expect(page.locator(f"{plot} .event text")).to_have_text("crash provider:1")
        expect(page.locator("#prices-legend")).to_contain_text("provider:1 = –")

        page.click("#restart")
        expect(page.locator("#node-status")).to_have_text("running, restarted 1×")
        assert read_json(folder / "processes.json")["pids"]["provider:1"] != before
        page.click("#finish")
        page.wait_for_selector("#status[data-phase=ended]")
        assert process.wait(PATIENCE_S) == 0

    result = read_json(folder / "result.json")
    assert page.inner_text("#headline") == f"Converged at round {result['rounds']:,}"
    assert [event["kind"] for event in result["events"]] == ["crash", "join"]
    assert result["events"][0]["worst_errors"]["rate"] > 0.1
    marks = page.locator("#prices .event line").all()
    crash, restart = sorted(float(mark.get_attribute("x1")) for mark in marks)
    (_, gone), (back, _) = ends_of(page, "#prices path[data-name='provider:1']")
    assert gone < crash < restart <= back + 0.1
    assert len(ends_of(page, "#prices path[data-name='provider:0']")) == 1
    assert all(url.startswith(f"http://127.0.0.1:{client.port}/") for url in requested)


def test_names_stay_text_and_the_network_controls_become_events(page, tmp_path, complaints):
    folder = tmp_path / "run"
    save_market(oddly_named(), tmp_path / "named.npz")
    with watched(folder, "--channels", "named.npz", "--algorithm", "proximal", *SIM) as (_, client):
        page.goto(client.url)
        expect(page.locator("#provider-tiles button")).to_have_text(list(PROVIDER_NAMES))
        expect(page.locator("#user-tiles button")).to_have_text(list(USER_NAMES))
        expect(page.locator("#prices-legend")).to_contain_text(re.compile(r"<script>.*=1\+1"))
        page.fill("#name", "<script>")
        page.press("#name", "Enter")
        page.click("#crash")
        expect(page.locator("#node-name")).to_have_text("<script>")
        expect(page.locator("#errors .event text")).to_have_text("crash <script>")

        page.fill("#loss", "30")
        page.fill("#latency", "20")
        page.click("#apply")
        expect(page.locator("#events")).to_contain_text("loss 30%, latency 20ms")
        expect(page.locator("#dropped")).not_to_have_text(re.compile(r"^0\.0%"))
        assert page.locator("body script, img").count() == 0
        assert complaints == []

        page.fill("#name", "<b>nobody")
        page.press("#name", "Enter")
        expect(page.locator("#complaint")).to_contain_text("'<b>nobody'; expected user:N")
        page.goto("about:blank")
    complaints[:] = [one for one in complaints if "400" not in one]
    network = tomllib.loads((folder / "scenario.toml").read_text())["events"][1]
    assert (network["kind"], network["loss"], network["latency"]) == ("network", 0.3, "20ms")


def test_a_page_says_when_it_has_no_token_or_has_lost_its_run(page, tmp_path, complaints):
    with watched(tmp_path / "run", *TINY, *SIM) as (process, client):
        page.goto(client.url.partition("#")[0])
        expect(page.locator("#headline")).to_have_text("No access")
        expect(page.locator("main")).to_be_hidden()
        page.goto("about:blank")
        page.goto(client.url)
        page.wait_for_selector("#status[data-tone=steady]")
        process.kill()
        expect(page.locator("#status[data-tone=unknown] #headline")).to_have_text("Connection lost")
        expect(page.locator("#finish")).to_be_disabled()
        page.goto("about:blank")
    complaints[:] = [one for one in complaints if "Failed to load resource" not in one]


def test_ten_thousand_users_are_summarised_and_any_of_them_can_be_crashed(page, tmp_path):
    size = ("--users", 10_000, "--providers", 125, "--area", 3000, "--range", 150)
    with watched(tmp_path / "run", *size, "--transport", "sim") as (_, client):
        page.goto(client.url)
        page.fill("#name", "user:9876")
        page.press("#name", "Enter")
        page.click("#crash")
        expect(page.locator("#user-counts")).to_contain_text("9,999 running, 1 down")
        expect(page.locator("#user-tiles [data-status=down]")).to_have_text("9876")
        assert page.locator("*").count() < 500
        assert len(client.ask("GET", "/frame")[1]) < 200_000
        page.goto("about:blank")
