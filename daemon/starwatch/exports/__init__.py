"""Snapshots as files for other programs."""
