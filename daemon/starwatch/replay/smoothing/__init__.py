"""A recording's attitudes, each from the samples after it too. Start with ``passes``.

``first_corrections`` finds what self-calibration would learn. ``recording`` then runs the pipeline, and keeps
its reports in a ``scratch`` file. ``hindsight`` goes through those backwards. What is left is the second half
of the pipeline, which takes the improved reports as it would a gateway's.
"""

from starwatch.replay.smoothing.passes import SmoothedPipeline, smoothed

__all__ = ["SmoothedPipeline", "smoothed"]
