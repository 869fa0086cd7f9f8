"""Benchmarks. Each module prints a Markdown table, and ``python -m bench`` runs them in turn."""

import os

# Ours and the peers' matrices alike are small enough that a pool of threads only costs.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
