"""What people look at: plots, the report page and the live view."""

from dmrelay._report.figures import compare_runs
from dmrelay._report.page import write_report

__all__ = ["compare_runs", "write_report"]
