"""Recordings run through the pipeline, on their own time."""
