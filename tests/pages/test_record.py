"""Reading a run's folder for its report: what is kept, and what is refused."""

import json
import re
import shutil
from collections import Counter

import numpy as np
import pytest

import orchestrator
from bandmarket import Market
from bandmarket.errors import InputError
from orchestrator import running
from orchestrator.pages import page
from orchestrator.pages.figures import overview_figure
from orchestrator.pages.map import positions
from orchestrator.pages.saved_run import read_run
from orchestrator.pages.trace_sample import read_history
from orchestrator.pages.words import headline
from orchestrator.report import write_report
from orchestrator.results.trace import COLUMNS
from orchestrator.scenario import load_scenario
from tests.commands import bandmarket, read_json
from tests.pages.markets import oddly_named
from tests.watching import Recorder

SIM = {"transport": "sim", "algorithm": "proximal"}
TINY = {"users": 4, "providers": 2, **SIM}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    assert orchestrator.run(**TINY, out=folder).converged
    return folder


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "run")


def in_result(**fields):
    def change(folder):
        path = folder / "result.json"
        path.write_text(json.dumps(read_json(path) | fields))

    return change


def in_file(name, edit):
    return lambda folder: (folder / name).write_bytes(edit((folder / name).read_bytes()))


@pytest.mark.parametrize(
    ("damage", "complaint"),
    [
        (shutil.rmtree, "does not exist"),
        (lambda folder: (folder / "channels.npz").unlink(), "holds no channels.npz"),
        (in_file("channels.npz", lambda data: data[:200]), "channels.npz"),
        (in_file("scenario.toml", lambda data: data + b"= ="), "scenario.toml is not valid TOML"),
        (in_file("result.json", lambda data: data[:99]), "result.json is damaged"),
        (in_file("trace.csv", lambda data: data.replace(b"\n3,", b"\nx,")), "line 4 is not a num"),
        (in_file("trace.csv", lambda data: data.replace(b"\n3,", b"\n")), "line 4 has 17 cells"),
        (in_file("trace.csv", lambda data: data.replace(b"\n3,", b"\n9,")), "line 4 is round 9"),
        (in_file("trace.csv", lambda data: data[:-400]), "it ends at round"),
        (in_file("trace.csv", lambda data: b"a,b\n1,2\n"), "its header"),
        (
            in_file("ledger.csv", lambda data: data.replace(b"user:3", b"user:4")),
            "line 5 is no row",
        ),
        (in_result(format=2), "format"),
        (in_result(converged="false"), "converged"),
        (in_result(rounds=1), "says converged, but not"),
        (in_result(rounds=None), "says converged, but not"),
        (in_result(errors={"price": 0, "clearing": 0, "rate": 1e-4}), "not those of the trace"),
        (in_result(tolerance=0.5), "its tolerance"),
        (in_result(allocation=[[4, 0, 1.0]]), "nodes that the market does not have"),
    ],
)
def test_a_damaged_folder_is_refused_with_the_reason(folder, damage, complaint):
    damage(folder)
    with pytest.raises(InputError, match=complaint):
        write_report(folder)


def test_a_folder_that_is_none_of_ours_is_bad_input_and_left_alone(tmp_path):
    done = bandmarket("report", tmp_path, cwd=tmp_path)
    assert done.returncode == 2
    assert "holds no scenario.toml" in done.stderr
    assert not list(tmp_path.iterdir())


def test_a_result_whose_trace_was_deleted_keeps_its_verdict(folder):
    (folder / "trace.csv").unlink()
    text = write_report(folder).read_text(encoding="utf-8")
    assert "Converged at round" in text
    assert "The trace is missing" in text


def test_a_picture_of_the_run_is_drawn_on_request(folder):
    assert bandmarket("report", ".", "--picture", "run.pdf", cwd=folder).returncode == 0
    assert (drawn := (folder / "run.pdf").read_bytes()).startswith(b"%PDF")
    assert b"/Type3" not in drawn


def test_recorded_nodes_get_a_diagram_of_each_upset_with_every_message_in_it(tmp_path, monkeypatch):
    drawn = []
    monkeypatch.setattr(page, "picture", lambda figure, caption: drawn.append((figure, caption)))
    cut = {"at": 50, "kind": "partition", "node": "user:0", "duration": 30, "direction": "uplink"}
    orchestrator.run(
        Market([[4.0], [4.0]]), **SIM, events=[cut], lease=15, record=["user:0"], out=tmp_path
    )
    diagrams = {caption: figure for figure, caption in drawn if caption.startswith("Round")}
    start, relapse, end = diagrams
    assert (start, end) == (
        "Round 50: partition user:0 (uplink).",
        "Round 80: end of partition user:0 (uplink).",
    )
    assert relapse == "Round 65: the errors leave the tolerance."
    assert "lease\nran out" in [text.get_text() for text in diagrams[relapse].axes[0].texts]
    (panel,) = diagrams[start].axes
    heads = Counter(line.get_marker() for line in panel.lines)
    assert (heads[">"], heads["x"], heads["<"]) == (3, 9, 12), "rounds 47 to 58"
    assert Counter(text.get_text() for text in panel.texts)["cut"] == 9
    (rates,) = (figure for figure, caption in drawn if caption.startswith("The rate that"))
    rate = dict(rates.axes[0].lines[0].get_xydata())
    assert (rate[49], rate[70]) == (pytest.approx(2, rel=1e-3), 0)


@pytest.mark.parametrize("kind", [{"load": 2}, {"load": 1e-9}, {"busy": "1s", "idle": "1s"}])
def test_a_run_with_traffic_has_a_page_and_a_picture_and_no_errors(tmp_path, kind):
    traffic = "files" if "load" in kind else "sessions"
    orchestrator.run(oddly_named(), **SIM, **kind, traffic=traffic, max_rounds=99, out=tmp_path)
    text = (tmp_path / "report.html").read_text(encoding="utf-8")
    headings = re.findall("<h2>(.*?)</h2>", text)
    assert headings[0] == "Traffic" and "Errors" not in headings
    assert ("had yet to fetch" in text) == (traffic == "files")
    assert len(overview_figure(read_run(tmp_path)).axes) == 2


def test_thinning_a_long_trace_keeps_a_spike_an_oscillation_and_every_message(tmp_path):
    count, spike = 60_000, 41_237
    lines = [",".join([*COLUMNS, "price_0", "reference_0", "sold_0"])]
    for k in range(1, count + 1):
        swing, rate = 0.5 * (k % 2), 7 if k == spike else 0
        lines.append(f"{k},0,1,{swing},0,{rate},1,1,0,3,2,1,{1 + swing},1,1")
    (tmp_path / "trace.csv").write_text("\n".join(lines) + "\n")

    history = read_history(tmp_path / "trace.csv", providers=1, tolerance=1)
    assert history.departures == [spike]
    assert len(history.rounds) < count / 10
    assert (history.rounds[0], history.last_round) == (1, count)
    assert history.rounds[history.errors[:, 2].argmax()] == spike
    assert 0.3 < np.mean(history.prices == 1.5) < 0.7
    assert history.messages.sum(axis=0).tolist() == [3 * count, 2 * count, count]


def test_the_map_has_walkers_where_they_ended_and_knows_who_is_down(tmp_path):
    recorder, crash = Recorder(), {"at": 3, "kind": "crash", "node": "user:2"}
    orchestrator.run(
        **TINY, speed=20, max_rounds=10, events=[crash], out=tmp_path, observers=[recorder]
    )
    record = read_run(tmp_path)
    users, _ = positions(record)
    assert np.array_equal(users, recorder.readings[-1].standing.user_xy_m)
    assert not np.allclose(users, record.market.radio.user_xy_m)
    assert record.outcome.absent["users"] == [2]
    assert "Handovers" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_run_interrupted_at_the_equilibrium_is_not_called_converged(tmp_path):
    class Interrupter(orchestrator.Observer):
        def began(self, experiment):
            self.experiment = experiment
            experiment.hold(True)

        def observed(self, reading):
            if self.experiment.judge.converged:
                self.experiment.stop.set()

    orchestrator.run(**TINY, out=tmp_path, observers=[Interrupter()])
    assert headline(read_run(tmp_path)).startswith("Interrupted after")


def test_a_report_that_fails_costs_the_run_nothing(tmp_path, caplog):
    (tmp_path / ".report.html.part").mkdir()  # where the page is drafted
    result = running.execute(load_scenario(**TINY), out=tmp_path)
    assert result.converged
    assert read_json(tmp_path / "result.json") == json.loads(json.dumps(result.fields()))
    assert "no report was written" in caplog.text
