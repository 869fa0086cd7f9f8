"""A sample of each version of stored data, as the release that introduced it wrote it."""

from pathlib import Path

STORED = Path(__file__).parents[1] / "stored"
