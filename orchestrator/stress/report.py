"""A stress test's folder: its counterexamples, its fields, and a page that is built from those."""

import json
import re
import shlex
from pathlib import Path
from typing import Any

from bandmarket.errors import InputError
from orchestrator.pages import page
from orchestrator.results.code import CODE
from orchestrator.results.fields import json_text
from orchestrator.results.folder import claim_folder, write_files, write_whole
from orchestrator.results.wording import Tone
from orchestrator.stress.findings import EXAMPLES, REPORT, RESULT, StressFindings, origin
from orchestrator.stress.playing import SHORT_ROUNDS
from orchestrator.workers import Belongings

_READING = (
    f"Every rule plays the same cases, for at most {SHORT_ROUNDS:,} rounds after the last event "
    "unless max_rounds is given. Rounds and kB are until convergence, where nothing happens; "
    "recovery is the rounds after the last event; availability is the share of rounds within the "
    "tolerance since first reaching it, where there are events; tracking is the mean price error "
    "while channels move. All but success are medians, in which a failed run counts as the worst. "
    "Brackets hold 95% intervals."
)
_READING_HARM = (
    "Every rule meets the same cheats. The harm to the honest users and what the cheats paid are "
    "medians, as shares of the optimum without the cheats. A run that breaks down counts as the "
    "worst harm. Brackets hold 95% intervals."
)


def claim(folder: Path, keeps_code: bool) -> None:
    """Make the folder ours, unless it holds results."""
    claim_folder(folder, [RESULT, REPORT, EXAMPLES, *[CODE] * keeps_code], f"{EXAMPLES}/")


def publish(findings: StressFindings, folder: Path, kept: Belongings) -> None:
    write_files(folder / CODE, kept.code.files)
    for example in findings.examples:
        example.write(folder / EXAMPLES, kept.sources)
    write_whole(folder / RESULT, json_text(findings.fields()))
    write_stress_report(folder)


def write_stress_report(folder: Path) -> Path:
    """Write the page from what `folder` holds. A damaged folder raises InputError."""
    try:
        text = _page(json.loads((folder / RESULT).read_text("utf-8-sig")), folder.resolve())
    except OSError as error:
        raise InputError(f"cannot read {error.filename}: {error.strerror}") from None
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"{folder / RESULT} is not as `stress` writes it: {error!r}") from None
    write_whole(folder / REPORT, text)
    return folder / REPORT


def _page(fields: dict[str, Any], folder: Path) -> str:
    findings = StressFindings.of(fields)
    sure = findings.runs and not (findings.interrupted or findings.errors)
    tone: Tone = "bad" if findings.failed else "good" if sure else "unknown"
    rows = [score.cells() for score in findings.scorecard]
    reading = _READING_HARM if rows and findings.scorecard[0].harm else _READING
    return page.page(
        "bandmarket stress",
        page.verdict(tone, findings.headline, f"The cases were drawn from seed {findings.seed}."),
        *map(page.note, findings.remarks),
        *(_section(example, folder, findings.started_in) for example in fields["examples"]),
        page.section(
            "Scorecard",
            *([page.table(findings.headings, rows), page.paragraph(reading)] if rows else []),
        ),
    )


def _section(example: dict[str, Any], folder: Path, started_in: str | None) -> str:
    if not re.fullmatch(r"\d+-[a-z-]+", name := example["name"]):
        raise ValueError(f"an example is named {name!r}")
    file = folder / EXAMPLES / f"{name}.toml"
    picture, replay = file.with_suffix(".png"), ("bandmarket", "run", file)
    commands = [page.command(*replay), page.command(*replay, "--transport", "zmq", "--lockstep")]
    if (folder / CODE).is_dir():
        where = (
            f"after cd {shlex.quote(started_in)}"
            if started_in
            else "in the folder where stress ran"
        )
        commands = [
            page.paragraph("Replay the code that failed, from any folder:"),
            page.command(*replay, "--code", folder / CODE),
            page.paragraph(f"Play your present code, simulated or on real sockets, {where}:"),
            *commands,
        ]
    else:
        commands.insert(0, page.paragraph("Replay it, simulated or in lockstep on real sockets:"))
    return page.section(
        name,
        page.embedded(picture.read_bytes(), origin(example))
        if picture.is_file()
        else page.paragraph(f"{example['sentence']} ({origin(example)})"),
        *commands,
        page.listing(file.name, file.read_text("utf-8")),
    )
