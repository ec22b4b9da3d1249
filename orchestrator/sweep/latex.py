"""The summary and the pairs, each as a LaTeX `tabular` that needs no package."""

import re

from orchestrator.sweep import leaders
from orchestrator.sweep.findings import SweepTables
from orchestrator.sweep.tables import Readable, basis, headline_measures, summary_table

_ESCAPES = str.maketrans(
    {mark: "\\" + mark for mark in "&%$#_{}"}
    | {mark: f"{{{mark}}}" for mark in "[]*"}  # after \\ these would be read as its arguments
    | {mark: f"${mark}$" for mark in "<>|"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {
        "–": "--",
        "−": "$-$",
        "∞": r"$\infty$",
        "…": r"\ldots{}",
        "×": r"$\times$",
        "\n": " ",
        "\r": " ",
    }
)
_MINUS = re.compile(r"(?:^|(?<=[ (]))-(?=\d)")


def escaped(text: str) -> str:
    return _MINUS.sub("$-$", text.encode(errors="replace").decode().translate(_ESCAPES))


def latex_tables(findings: SweepTables) -> dict[str, str]:
    """By name, those that have rows. Each has the headline's measures."""
    measures, keys = headline_measures(findings), len(findings.plan.keys)
    seeds = f"{len(findings.plan.seeds):,} seeds for each variant."
    remark = " ".join([seeds, basis(findings, measures), *findings.warnings])
    summary = summary_table(findings, measures, spread=len(measures) == 1)
    tables = {"summary": _tabular(summary, keys, remark)}
    if (pairs := leaders.pairs_table(findings, measures))[1]:
        remark = f"{leaders.title(findings)}. {leaders.reading(findings)} {remark}"
        tables["pairs"] = _tabular(pairs, keys + 1, remark)
    return tables


def _tabular(table: Readable, words: int, remark: str) -> str:
    """The first `words` columns are set to the left. `remark` is a comment, for a caption."""
    headings, rows = table

    def line(cells: list[str]) -> str:
        return " & ".join(map(escaped, cells)) + r" \\"

    start = rf"\begin{{tabular}}{{{'l' * words}{'r' * (len(headings) - words)}}}"
    body = [r"\hline", line(headings), r"\hline", *map(line, rows), r"\hline"]
    return "\n".join([f"% {escaped(remark)}", start, *body, r"\end{tabular}", ""])
