"""MCAP files of what the daemon read and published."""

from starwatch.service.recorder.recorder import Recorder

__all__ = ["Recorder"]
