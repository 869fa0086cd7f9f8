"""Following units through motion with their gyroscopes. Start with ``tracker``.

``steps`` sums up each hop's turn. ``gyro`` and ``field_use`` decide how far a step's rate and field may be
believed. ``bank`` holds the Kalman filters, and ``model`` what they assume. A "sigma" is one standard
deviation, and a "walk" is one per root second. The field is measured in its own strength, so its numbers hold
in any unit.
"""
