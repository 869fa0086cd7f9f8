"""An attitude for each sample of a recording, and the samples turned by it.

``stretches`` holds ticks and samples for as long as needed, and ``between_ticks`` takes the ticks' attitudes
to each sample's own time. ``every_sample`` gives those as they are. ``stream`` first gives the ticks the
attitudes of their ``rests``, and then turns the samples into the published frame and removes gravity.
"""

from starwatch.replay.aligning.aligned import Aligned
from starwatch.replay.aligning.stream import align

__all__ = ["Aligned", "align"]
