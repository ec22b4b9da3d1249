"""What the package keeps only because a release offered it. Nothing new should use it."""

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from nodes.code import Code
from nodes.rules import BUILT_IN


class ReleasedBelongings:
    code: Code
    installed_rules: set[str]

    def keep_rule(self, algorithm: str) -> None:
        """Have the rule go along to the workers."""
        if algorithm not in BUILT_IN:
            with self.code:
                self.code.find(algorithm)


class ReleasedJudge:
    accounts: Any

    @property
    def recoveries(self) -> Any:
        return self.accounts.recoveries

    @recoveries.setter
    def recoveries(self, recoveries: Any) -> None:
        self.accounts.recoveries = recoveries

    @property
    def tracking(self) -> Any:
        return self.accounts.tracking


class ReleasedWorker:
    files: Mapping[str, Path]

    def adopt_rules(self) -> None:
        """Use the modules among `files`, whatever else this process has seen by their names."""
        for name, path in self.files.items():
            if "/" not in name:
                if sys.path[0] != str(path.parent):
                    sys.path.insert(0, str(path.parent))
                if getattr(sys.modules.get(path.stem), "__file__", None) != str(path):
                    sys.modules.pop(path.stem, None)
