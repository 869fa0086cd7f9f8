"""Batches in, snapshots out, with no I/O and no clock."""

from starwatch.pipeline.pipeline import Pipeline

__all__ = ["Pipeline"]
