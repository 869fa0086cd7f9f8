"""Following units through motion with their gyroscopes.

``steps`` sums up the samples of each tenth of a second, and ``kalman`` takes one step of a filter for each
such sum. ``stillness``, ``gyro_faults`` and ``compass`` decide what that step may believe, ``restarts``
when the filter begins anew, and ``doubts`` how far to widen its bounds. Start with ``unit``, which puts them
in order. ``tracker`` is what the pipeline calls, and ``at_tick`` carries the result to the tick's own time.
"""
