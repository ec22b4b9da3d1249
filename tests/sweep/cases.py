"""The sweep that tests disturb, and journals made up to have known statistics."""

import csv
from pathlib import Path

from bandmarket.errors import code_of
from orchestrator.scenario.files import ScenarioFile
from orchestrator.sweep import Findings
from orchestrator.sweep.folder import Journal
from orchestrator.sweep.planning import make_plan
from orchestrator.sweep.record import Record

GRID = ("sweep", "study.toml", "--vary", "options.gated=false,true", "--runs", 3, "--out", "out")
TABLES = ("runs.csv", "summary.csv", "events.csv")


def tables(folder):
    return {name: (folder / name).read_text() for name in TABLES}


def rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def planned(vary=None, runs=None, search=None, source=None, **flags):
    source = ScenarioFile.read(source) if isinstance(source, Path) else source
    return make_plan(source, flags, vary or {}, runs, search)[0]


def verdict(variant, seed, rounds, warnings=(), **measures):
    """A run that converged at `rounds`, or did not if that is None."""
    stopped = "converged" if rounds else "max-rounds"
    usual = {
        "confirmed": bool(rounds),
        "rounds": rounds,
        "stopped": stopped,
        "trend": None,
        "sent": seed,
        "totals_welfare": 1.0,
    }
    return Record(
        variant=variant,
        seed=seed,
        outcome="converged" if rounds else "not converged",
        measures=usual | measures,
        warnings=list(warnings),
        warning_codes=list(map(code_of, warnings)),
    )


def found(plan, records, folder=None):
    journal = Journal()
    for record in records:
        journal.add(record)
    return Findings.of(folder, plan, journal)
