"""What runs depend on besides their settings: input files, and the user's code.

Each is known by a digest of its content, so that runs from different inputs are never pooled.
A kept file's name follows from its content, never from where it was found.
"""

import re
from collections.abc import Iterable, Mapping
from copy import deepcopy
from hashlib import file_digest
from pathlib import Path
from typing import Any, Self

from nodes.code import Code
from orchestrator.released import ReleasedBelongings
from orchestrator.results.code import CODE
from orchestrator.scenario.files import PATH_KEYS, tables_in
from orchestrator.tables import limits
from orchestrator.tables.opening import opened

FILE_KEYS = PATH_KEYS - {"keys", "code"}  # secrets stay where they are, and code has a `Code`
KEPT_NAME = r"^(inputs/\w[\w.-]*|\w+\.py)$"


def digest_of(path: Path) -> str:
    with opened(path, limits.MAX_ARRAY_BYTES) as file:
        return file_digest(file, "sha256").hexdigest()  # type: ignore[arg-type]


def relocated(settings: dict[str, Any], places: Mapping[str, Path]) -> dict[str, Any]:
    """`settings` with the name of each kept file replaced by where that file is now.

    A worker has the code already, so `code` is left out.
    """
    settings = deepcopy(settings)
    settings.pop("code", None)
    for table in tables_in(settings):
        for key in FILE_KEYS & table.keys():
            table[key] = str(places[table[key]])
    return settings


class Belongings(ReleasedBelongings):
    """Gathers what goes along to the workers. `sources` and `digests` go by the kept name."""

    def __init__(self, code: Code | None = None) -> None:
        self.code, self.installed_rules = code or Code(), set()
        self.sources: dict[str, Path] = {}
        self.digests: dict[str, str] = {}

    @classmethod
    def kept_in(
        cls, root: Path, files: Mapping[str, str], installed_rules: Iterable[str] = ()
    ) -> Self:
        """Those that a folder holds, or is about to. `files` has their digests."""
        kept = cls(Code(root / CODE))
        kept.installed_rules = set(installed_rules)
        kept.sources, kept.digests = {name: root / name for name in files}, dict(files)
        return kept

    def keep(self, source: Path, name: str | None = None) -> str:
        digest = digest_of(source)
        name = name or f"inputs/{digest[:12]}-{re.sub(r'[^A-Za-z0-9.-]', '_', source.name)[-80:]}"
        self.sources[name], self.digests[name] = source, digest
        return name

    def keep_files_of(self, settings: dict[str, Any]) -> None:
        """Rewrites `settings` to name the copies."""
        for table in tables_in(settings):
            for key in sorted(FILE_KEYS & table.keys()):
                table[key] = self.keep(Path(table[key]))
