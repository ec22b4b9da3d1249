"""Which code made a result: a digest of ours, a digest of the user's, and a copy of the latter."""

from contextlib import nullcontext
from functools import cache
from pathlib import Path

from nodes.code import Code
from nodes.code.snapshot import digest_of
from nodes.code.sources import OURS
from nodes.rules import BUILT_IN, load_rule
from orchestrator.scenario import Scenario

CODE = "code"  # the subfolder that keeps the user's


@cache
def own_digest() -> str:
    """Of every source file of ours, as this process first found them."""
    root = Path(__file__).parents[2]
    paths = (path for package in OURS for path in (root / package).rglob("*.py"))
    return digest_of({path.relative_to(root).as_posix(): path.read_bytes() for path in paths})


def kept_code(folder: Path) -> dict[str, bytes]:
    """The files of the user's code that `folder` keeps, by name. Nothing in it is run."""
    paths = (path for path in sorted(folder.rglob("*")) if path.is_file())
    names = (path.relative_to(folder).as_posix() for path in paths if path.name[0] != ".")
    return {name: (folder / name).read_bytes() for name in names if "__pycache__" not in name}


def load_code(scenario: Scenario, code: Code) -> None:
    """Have `code` take in each of the scenario's rules, with the files that making it reads."""
    for algorithm, options in scenario.rules():
        with nullcontext() if algorithm in BUILT_IN else code.noting_files(options.values()):
            load_rule(algorithm, options)
