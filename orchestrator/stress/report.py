"""A stress test's folder: its counterexamples, its fields and its page."""

from pathlib import Path

from orchestrator.pages import page
from orchestrator.results.code import CODE
from orchestrator.results.fields import json_text
from orchestrator.results.folder import claim_folder, write_files, write_whole
from orchestrator.results.wording import Tone
from orchestrator.stress.counterexample import Counterexample
from orchestrator.stress.findings import EXAMPLES, REPORT, RESULT, StressFindings, origin
from orchestrator.stress.playing import SHORT_ROUNDS
from orchestrator.stress.scorecard import HEADINGS
from orchestrator.workers import Belongings

_READING = (
    f"Every rule plays the same cases, for at most {SHORT_ROUNDS:,} rounds after the last event "
    "unless max_rounds is given. Rounds and kB are until convergence, where nothing happens; "
    "recovery is the rounds after the last event; availability is the share of rounds within the "
    "tolerance since first reaching it, where there are events; tracking is the mean price error "
    "while channels move. All but success are medians, in which a failed run counts as the worst. "
    "Brackets hold 95% intervals."
)


def claim(folder: Path, keeps_code: bool) -> None:
    """Make the folder ours, unless it holds results."""
    claim_folder(folder, [RESULT, REPORT, EXAMPLES, *[CODE] * keeps_code], f"{EXAMPLES}/")


def publish(findings: StressFindings, folder: Path, kept: Belongings) -> None:
    write_files(folder / CODE, kept.code.files)
    for example in findings.examples:
        example.write(folder / EXAMPLES, kept.sources)
    write_whole(folder / RESULT, json_text(findings.fields()))
    write_whole(folder / REPORT, _page(findings, folder))


def _page(findings: StressFindings, folder: Path) -> str:
    sure = findings.runs and not (findings.interrupted or findings.errors)
    tone: Tone = "bad" if findings.failures else "good" if sure else "unknown"
    rows = [score.cells() for score in findings.scorecard]
    return page.page(
        "bandmarket stress",
        page.verdict(tone, findings.headline, f"The cases were drawn from seed {findings.seed}."),
        *map(page.note, findings.remarks),
        *(_section(example, folder) for example in findings.examples),
        page.section(
            "Scorecard", *([page.table(HEADINGS, rows), page.paragraph(_READING)] if rows else [])
        ),
    )


def _section(example: Counterexample, folder: Path) -> str:
    file = folder / EXAMPLES / f"{example.name}.toml"
    return page.section(
        example.name,
        page.embedded(example.picture, origin(example))
        if example.picture
        else page.paragraph(f"{example.sentence} ({origin(example)})"),
        page.paragraph("Replay it in the simulator, or in lockstep on real sockets:"),
        page.command("bandmarket", "run", file),
        page.command("bandmarket", "run", file, "--transport", "zmq", "--lockstep"),
        *(
            [
                page.paragraph("Those play your present code. This plays the code that failed:"),
                page.command("bandmarket", "run", file, "--code", folder / CODE),
            ]
            if (folder / CODE).is_dir()
            else []
        ),
        page.listing(file.name, example.text),
    )
