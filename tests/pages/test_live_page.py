"""The live view in a browser."""

import re
from math import inf

import pytest
from playwright.sync_api import expect

from tests.commands import PATIENCE_S, read_json
from tests.pages.markets import PROVIDER_NAMES, TINY, USER_NAMES, oddly_named, stepped, watched

SIM = ("--transport", "sim", "--tick", "10ms")


def ends_of(page, selector):
    """For each unbroken piece of a plotted line, the x of its first and last points."""
    pieces = page.get_attribute(selector, "d").split("M")[1:]
    xs = [[float(point.split()[0]) for point in piece.split("L")] for piece in pieces]
    return [(one[0], one[-1]) for one in xs]


@pytest.mark.slow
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


def typed(page, box, text):
    page.fill(box, text)
    with page.expect_response(lambda one: one.request.method == "POST" or box == "#name"):
        page.press(box, "Enter")


def in_force(page, setting):
    return page.locator("#in-force tr", has_text=setting).locator("td:not(:first-child)")


def end(page, gate):
    gate.experiment.stop.set()
    page.wait_for_selector("#status[data-phase=ended]")


def excuse(complaints, text):
    complaints[:] = [one for one in complaints if text not in one]


def test_what_is_typed_is_read_as_on_the_command_line_and_every_tab_shows_what_is_in_force(
    page, complaints
):
    with stepped(oddly_named(), 5, uplink={"loss": 0.4}) as (gate, client):
        other = page.context.new_page()
        for tab in (page, other):
            tab.goto(client.url)
        expect(in_force(page, "Loss")).to_have_text(["40%", "none"])
        page.fill("#loss", "90%")  # abandoned
        for text, shown in (("1s", "1,000 ms"), ("500us", "0.5 ms"), ("2ticks", "20 ms")):
            typed(page, "#latency", text)
            gate.play(1)
            expect(in_force(other, "Latency")).to_have_text([shown] * 2)
        for box, text, reason in (("loss", "2,5", "a share"), ("latency", "20", "needs a unit")):
            typed(page, f"#{box}", text)
            expect(page.locator("#complaint")).to_have_text(re.compile(f"^{box} is .*{reason}"))
            expect(page.locator(f"#{box}")).to_be_empty()
        expect(in_force(page, "Loss")).to_have_text(["40%", "none"])
        typed(other, "#loss", "2.5%")
        gate.play(1)
        expect(in_force(page, "Loss")).to_have_text(["2.5%"] * 2)
        other.close()
        end(page, gate)
    excuse(complaints, "400")
    assert [(one.loss, one.latency) for one in gate.experiment.scenario.events] == [
        *((None, text) for text in ("1s", "500us", "2ticks")),
        (0.025, None),
    ]


def test_names_stay_text_and_a_node_can_be_read_crashed_and_made_to_cheat(page, complaints):
    with stepped(oddly_named(), 60, algorithm="proximal") as (gate, client):
        page.goto(client.url)
        expect(page.locator("#provider-tiles button")).to_have_text(list(PROVIDER_NAMES))
        expect(page.locator("#user-tiles button")).to_have_text(list(USER_NAMES))
        expect(page.locator("#prices-legend")).to_contain_text(re.compile(r"<script>.*=1\+1"))
        typed(page, "#name", "<script>")
        expect(page.locator("#node-values")).to_contain_text(USER_NAMES[0])
        page.select_option("#cheat-kind", "withhold")
        typed(page, "#cheat-factor", "0.5")
        gate.play(1)
        expect(page.locator("#node-status")).to_have_text("cheating")
        for action in ("crash", "restart"):
            with page.expect_response("**/act"):
                page.dblclick(f"#{action}")
            assert "already" in client.act({"action": action, "node": "<script>"})[1]
            gate.play(1)
        labels = ["63: join <script>", "62: crash <script>", "61: withhold <script> factor 0.5"]
        expect(page.locator("#events li")).to_have_text(labels)
        assert page.locator("body script, img").count() == 0
        typed(page, "#name", "<b>nobody")
        expect(page.locator("#complaint")).to_contain_text("'<b>nobody'; expected user:N")
        end(page, gate)
    excuse(complaints, "400")


def test_a_moving_market_says_how_it_tracks_until_the_end_and_can_then_be_read(page, tmp_path):
    cars, sites = tmp_path / "cars.csv", tmp_path / "sites.csv"
    cars.write_text(
        "time,id,x,y\n0,stays,0,0\n1,stays,30,0\n0,leaves,0,9\n0.1,leaves,9,9\n"
        "0,walks,0,-40\n0.2,walks,0,-30\n1,walks,-20,0\n"
    )
    sites.write_text("name,x,y\nwest,-50,0\neast,50,0\n")
    page.set_viewport_size({"width": 800, "height": 700})
    with stepped(None, 30, positions=cars, sites=sites, algorithm="attach") as (gate, client):
        page.goto(client.url)
        expect(page.locator("#line")).to_contain_text(re.compile(r"round 100\..*price is [\d.]+%"))
        expect(page.locator("#figures")).to_contain_text("Optimum of these attachments")
        expect(page.locator("#user-counts")).to_contain_text("2 running, 1 away")
        expect(page.locator("#user-tiles button")).to_have_count(2)
        assert "is away" in client.act({"action": "restart", "node": "leaves"})[1]
        gate.play(40)
        expect(page.locator("#line")).to_contain_text(re.compile("So far, .*was on average"))
        gate.play(40)
        expect(page.locator("#line")).to_contain_text("While the channels moved, the gain")
        place = page.locator("#finish").bounding_box()
        page.click("#finish")
        page.wait_for_selector("#status[data-phase=finishing]")
        page.mouse.click(place["x"] + 5, place["y"] + 5)  # a second click must not stop the run
        gate.stand_at = inf
        page.wait_for_selector("#status[data-phase=ended][data-tone=moving]")

    assert "the worst price was on average" in page.inner_text("#line")
    assert page.locator("[data-status=running]").count() == 0
    page.click("#user-tiles button >> text=stays")
    assert re.search(r"Buys from\s+(west|east): ", page.inner_text("#node-values"))
    page.fill("#name", "east")
    page.press("#name", "Enter")
    expect(page.locator("#node-values")).to_contain_text("Customers")


def test_traffic_shows_its_throughput_and_backlog_and_who_is_idle(page):
    with stepped(oddly_named(), 100, algorithm="attach", traffic="files", load=4) as (gate, client):
        page.goto(client.url)
        expect(page.locator("#user-counts")).to_contain_text("idle")
        expect(page.locator("#line")).to_contain_text("began in round")
        end(page, gate)
    expect(page.locator("#backlog-legend span")).to_have_text(
        [re.compile("^market"), re.compile("^strongest")]
    )
    expect(page.locator("#errors-part")).to_be_hidden()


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
        expect(page.locator("#line")).to_contain_text("it has no verdict")
        expect(page.locator("#user-counts")).to_have_text("4 unknown")
        page.goto("about:blank")
    excuse(complaints, "Failed to load resource")


@pytest.mark.slow
def test_ten_thousand_users_are_summarised_and_any_of_them_can_be_found_and_crashed(page):
    with stepped(None, 2, users=10_000, providers=125, area=3000, range=150) as (gate, client):
        page.goto(client.url)
        typed(page, "#name", "user:9876")
        assert 9876 not in client.frame()["map"]["user"]["index"]
        assert 9876 in client.frame(node="user:9876")["map"]["user"]["index"]
        with page.expect_response("**/act"):
            page.click("#crash")
        gate.play(1)
        expect(page.locator("#user-counts")).to_contain_text("9,999 running, 1 down")
        expect(page.locator("#user-tiles [data-status=down]")).to_have_text("9876")
        assert page.locator("*").count() < 500
        assert len(client.ask("GET", "/frame")[1]) < 200_000
        end(page, gate)
