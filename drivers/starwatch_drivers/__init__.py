"""Bytes and files in, sample batches out."""

from starwatch_drivers.common.moved import keep_importable

# Released modules that have an ``__all__``, and where they are now.
keep_importable(
    {
        "starwatch_drivers.detection": "starwatch_drivers.scan.detection",
        "starwatch_drivers.line_guess": "starwatch_drivers.lines.guess",
        "starwatch_drivers.recordings.capture": "starwatch_drivers.formats.capture",
        "starwatch_drivers.recordings.replay": "starwatch_drivers.live.replay_source",
        "starwatch_drivers.recordings.settings": "starwatch_drivers.formats.read_settings",
        "starwatch_drivers.scan.line_guess": "starwatch_drivers.lines.guess",
        "starwatch_drivers.settings": "starwatch_drivers.transports.device_settings",
        "starwatch_drivers.sources": "starwatch_drivers.live.group",
        "starwatch_drivers.survey": "starwatch_drivers.scan.survey",
        "starwatch_drivers.text": "starwatch_drivers.common.text_files",
    }
)
