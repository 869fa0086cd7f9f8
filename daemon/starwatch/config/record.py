"""The ``[record]`` table of the config."""

from pathlib import Path

from pydantic import Field

from starwatch_drivers.common.config_table import ConfigPath, Settings


class RecordSettings(Settings):
    """MCAP files of the uncalibrated samples and the snapshots."""

    dir: ConfigPath = Field(Path("recordings"), validate_default=True)
    """The folder that the files go in. Give each daemon its own."""
    max_total_mb: float = Field(2000.0, ge=0.1, le=1e9)
    """The oldest files are deleted to keep the folder's recordings under this size."""
    max_file_mb: float = Field(100.0, ge=0.01, le=1e6)
    """A new file is begun at this size, or at a quarter of max_total_mb if that is less."""
    max_file_s: float = Field(3600.0, ge=1)
    """A new file is begun after this long."""
    min_free_mb: float = Field(50.0, ge=0)
    """Recording pauses while the disk has less than this free."""
