"""The work of ``starwatch calibrate``: gathering samples, fitting them, and showing the result."""
