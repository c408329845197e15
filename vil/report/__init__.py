"""Self-contained HTML reports, rebuilt from stored records. Importing this loads Matplotlib."""

from vil.report.runs import write_report

__all__ = ["write_report"]
