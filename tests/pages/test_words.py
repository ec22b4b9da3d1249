"""What the terminal, the report and the live view say of each kind of run."""

import re
from dataclasses import replace
from io import StringIO
from math import log

import pytest
from rich.console import Console

import orchestrator
from bandmarket import Market
from orchestrator.cli.summary import show_result
from orchestrator.pages import fonts
from orchestrator.pages.labels import node_label
from orchestrator.pages.page import new_figure, png
from orchestrator.results import wording
from orchestrator.watch.banner import verdict as banner

SIM = {"transport": "sim", "algorithm": "proximal"}
SHARED = Market([[4.0], [4.0]])  # each gets half, so the optimum is 2 ln 3


def told(result):
    """The terminal's text, after checking that the live view opens with the same words."""
    show_result(result, Console(file=(text := StringIO()), width=2000), verbose=True)
    page, first = banner(result), text.getvalue().splitlines()[0]
    assert f"{page['headline']}: {page['line']}".lower().startswith(first.lower())
    assert not re.search(r"\b(nan|inf|None)\b", text.getvalue() + page["line"])
    return text.getvalue()


def test_errors_within_the_tolerance_are_never_given_as_the_reason_for_a_failure():
    first = orchestrator.run(SHARED, **SIM).rounds
    text = told(orchestrator.run(SHARED, max_rounds=first + 4, **SIM))
    assert "too briefly: for 5 of the 20 rounds" in text
    assert re.search(r"next +raise --max-rounds\n", text)


def test_a_market_with_every_provider_down_is_not_called_converged():
    crash = {"at": 5, "kind": "crash", "node": "provider:*"}
    result = orchestrator.run(SHARED, events=[crash], **SIM)
    assert "converged" not in told(result) and banner(result)["tone"] == "unknown"


def test_each_welfare_has_its_basis_and_its_rounds_and_an_earlier_release_keeps_its_own():
    pause = {"at": 210, "kind": "pause", "node": "user:0", "duration": 10}
    result = orchestrator.run(SHARED, events=[pause], measure_from=210, **SIM)
    mean, last = wording.welfare_rows(result)
    assert mean[:2] == ("delivered, as bought", f"means over rounds 210 to {result.rounds_run}")
    assert float(mean[2]) < float(mean[3]) == pytest.approx(2 * log(3)) == float(last[3])
    assert f"summed over {result.events[0]['rounds_measured']} rounds" in told(result)
    rested = orchestrator.run(SHARED, events=[pause], **SIM)
    assert f"standing for the last {rested.totals['unplayed_rounds']}" in told(rested)
    assert [row[0] for row in wording.welfare_rows(replace(result, totals=None))] == [
        "asked for, as bought"
    ]


@pytest.mark.parametrize("duration", [None, 50])
def test_only_a_cheat_that_lasts_leads_and_no_other_rule_is_advised(duration):
    cheat = {"at": 30, "kind": "shade", "node": "user:0", "factor": 0.5, "duration": duration}
    result = orchestrator.run(SHARED, events=[cheat], max_rounds=150, **SIM | {"algorithm": "bids"})
    text = told(result)
    assert text.startswith("converged" if duration else "with a lasting cheat, harm")
    assert f"who paid {result.cheats['paid']:.3g}" in text and "--algorithm" not in text


def test_strongest_gives_its_outcome_and_no_verdict():
    text = told(orchestrator.run(SHARED, transport="sim", algorithm="strongest", max_rounds=9))
    assert f"seeks no equilibrium, so there is no verdict; the welfare was {2 * log(3):.7g}" in text
    assert "errors" not in text and "converged" not in text


@pytest.mark.parametrize("solved", [False, True])
@pytest.mark.parametrize(
    "traffic",
    [{"traffic": "files", "load": 2}, {"traffic": "sessions", "busy": "1s", "idle": "1s"}],
)
def test_traffic_leads_with_its_throughput_beside_strongest_signal(traffic, solved):
    cheat = {"at": 30, "kind": "shade", "node": "user:0", "factor": 0.5}
    more = {"equilibrium": True} if solved else {}
    result = orchestrator.run(SHARED, max_rounds=200, events=[cheat], **traffic, **more, **SIM)
    medians = (side["throughput_median"] for side in (result.traffic, result.traffic["strongest"]))
    words = r"throughput .* and {:.3g} at the median, beside .* and {:.3g} by".format(*medians)
    assert re.match(words, text := told(result)) and "converged" not in text


def test_a_replay_says_that_it_was_reproduced_or_where_it_differs():
    result = orchestrator.run(SHARED, **SIM)
    assert "reproduced" not in told(result)
    assert re.search("replay +reproduced", told(replace(result, reproduced=True)))
    assert "differs from round 7" in told(replace(result, reproduced=False, differs_from=7))


def test_names_that_had_to_be_cut_or_cannot_be_drawn_stay_apart():
    names = [*(f"{'w' * 30}{k}{'w' * 30}" for k in "ab"), "a\tb", "a\nb", "駅", "Ελένη"]
    market = Market([[1.0] * 6], provider_names=names)
    for label in (node_label, fonts.name_in_figure):
        assert len({label(market, "provider", j) for j in range(6)}) == 6
    assert fonts.name_in_figure(market, "provider", 5) == "Ελένη"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("letter", ["\U0001d400", "駅"], ids=["in STIX", "perhaps in none"])
def test_a_letter_is_drawn_in_a_font_that_has_it_or_spelt_and_never_as_a_box(letter):
    text = (figure := new_figure(2, 2)).add_subplot().set_title(letter)
    png(figure)  # Matplotlib warns of each box that it draws
    spelt = f"<{ord(letter):04X}>"
    assert text.get_text() == fonts.legible(letter, spelt)
    assert fonts.legible("\U0001d400", "") and not fonts.legible("\U000e0fff", "")
