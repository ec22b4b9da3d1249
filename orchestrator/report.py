"""One self-contained page for a run, a sweep or a stress test, built from its folder alone.

Matplotlib is imported only when a page is written.
"""

from pathlib import Path

__all__ = ["write_report"]


def write_report(folder: Path | str) -> Path:
    """Write `report.html` in `folder`. One that is none of ours, or damaged, raises InputError."""
    folder = Path(folder)
    if (folder / "sweep.json").is_file():
        from orchestrator.sweep.report import write_sweep_report

        return write_sweep_report(folder)
    if (folder / "stress.json").is_file():
        from orchestrator.stress.report import write_stress_report

        return write_stress_report(folder)

    from orchestrator.pages.run_page import write_run_page

    return write_run_page(folder)
