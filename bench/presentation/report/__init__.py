"""One HTML page for a folder of results, which needs no other file and no network."""

from bench.presentation.report.page import write_report

__all__ = ["write_report"]
