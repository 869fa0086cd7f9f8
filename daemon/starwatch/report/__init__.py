"""A recording's attitudes, states and errors as one HTML file."""

from starwatch.report.history import History
from starwatch.report.page import Subject, render
from starwatch.report.truth import Truth, read_truth

__all__ = ["History", "Subject", "Truth", "read_truth", "render"]
