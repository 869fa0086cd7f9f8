"""Every sample of a recording in the published frame, with gravity removed.

``stream`` holds ticks and samples for as long as needed. ``rests`` gives the ticks the attitudes of their
rests, and ``between_ticks`` takes those to each sample's own time.
"""

from starwatch.replay.aligning.aligned import Aligned
from starwatch.replay.aligning.stream import align

__all__ = ["Aligned", "align"]
