"""report.html and its figures. The drawing libraries are imported only when a page is written."""

from pathlib import Path


def write_report(folder: str | Path) -> Path:
    """Draw report.html and figures/ from the results that `run` saved in `folder`."""
    from pevflow.study.report.run_page import write_run_page

    return write_run_page(Path(folder))
