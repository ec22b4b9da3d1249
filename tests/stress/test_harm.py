"""Cases with cheats: what is drawn, what the search finds, and the folder that it leaves."""

import html
import re
import shlex
import shutil

import pytest

import orchestrator
from bandmarket import InputError
from orchestrator.report import write_report
from orchestrator.stress import harm, search, stress
from orchestrator.stress.case import Case
from orchestrator.stress.drawing import Drawing
from orchestrator.stress.failure import ALLOWANCE, harm_of
from orchestrator.stress.shrinking import size
from tests.commands import ROOT, bandmarket

SAVED = ROOT / "tests/formats/1/30c7e2a/stress"


def test_just_so_many_users_cheat_in_every_way_and_on_both_networks():
    drawing = Drawing(Case({}, 20, 5), 1, {}, cheats=4)
    cases = [drawing.case(number) for number in range(40)]
    for case in cases:
        assert len({name for event in case.events for name in event["node"]}) == 4
    events = [event for case in cases for event in case.events]
    assert {event["kind"] for event in events} == {"lie", "shade", "inflate", "stuck"}
    assert {event.get("about") for event in events} == {None, "echo", "offers"}
    assert {case.settings.get("loss") for case in cases} == {None, 0.3}


def test_the_search_worsens_a_case_and_its_file_gives_the_harm_that_is_told(
    inline, tmp_path, monkeypatch
):
    for module, name, value in (
        (harm, "WAVES", 1),
        (harm, "VARIANTS", 8),
        (search, "MOST_WAVES", 1),
        (search, "CANDIDATES", 8),
        (search, "FEWEST_CANDIDATES", 4),
    ):
        monkeypatch.setattr(module, name, value)
    small = {"users": 4, "providers": 2, "max_rounds": 40, "loss": 0, "latency": "0ticks"}
    found = stress(algorithm="proximal", cheats=1, runs=8, compare=1, out=tmp_path, **small)
    drawn, worst = (
        found.harm[k]["harm"] - found.harm[k]["paid"] for k in ("worst_drawn", "worst_found")
    )
    assert worst >= drawn > ALLOWANCE and found.failed and found.harm["variants"] == 8
    example = next(one for one in found.examples if one.kind == "harm")
    again = harm_of(orchestrator.run(scenario=tmp_path / f"counterexamples/{example.name}.toml"))
    assert example.fails and str(again) in example.sentence
    assert again.excess >= harm.KEPT * worst and size(example.case) < size(example.found)
    assert found.headings[-1] == "paid" and len(found.scorecard[0].cells()) == 4


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"cheats": 20}, "cheats is 20; expected a whole number from 0 to 19"),
        ({"algorithm": "strongest"}, "strongest has no verdict"),
        ({"equilibrium": False}, "equilibrium = false has no verdict"),
        ({"traffic": "files", "load": 10}, "traffic has no verdict"),
    ],
)
def test_what_cannot_be_judged_is_refused(given, message):
    with pytest.raises(InputError, match=message):
        stress(**given)


def test_report_builds_the_page_of_an_earlier_release_and_refuses_a_damaged_folder(tmp_path):
    folder = shutil.copytree(SAVED, tmp_path / "old")
    assert str(folder / "counterexamples") in write_report(folder).read_text()
    fields = (folder / "stress.json").read_text()
    for damaged in ("", "[]", "{}", fields.replace('"name": "', '"name": "../')):
        (folder / "stress.json").write_text(damaged)
        with pytest.raises(InputError, match="is not as `stress` writes it"):
            write_report(folder)


@pytest.mark.slow
def test_the_first_command_of_a_moved_page_works_from_any_folder(tmp_path):
    (tmp_path / "mine.py").write_text((ROOT / "tests/stress/flawed.py").read_text())
    how = ("--runs", 2, "--compare", 0, "--max-rounds", 60, "--no-shrink", "--loss", 0.5)
    bandmarket(
        "stress", "--algorithm", "mine:DividesByLapsedPrice", *how, "--out", "a", cwd=tmp_path
    )
    (elsewhere := tmp_path / "elsewhere").mkdir()
    page = write_report((tmp_path / "a").rename(tmp_path / "b")).read_text()
    first = html.unescape(re.search(r'<pre class="command">(.*?)</pre>', page)[1])
    assert bandmarket(*shlex.split(first)[1:], cwd=elsewhere).returncode == 1
    assert f"cd {tmp_path.resolve()}" in page
