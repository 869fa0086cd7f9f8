"""Whether a unit's vectors turn together, and the correction of a field that does not.

``excerpts`` cuts the tracker's steps into seconds of motion. In those, ``gyro_check`` holds the gyroscope
against gravity, and ``field_check`` the field against the gyroscope, with the least squares of ``field_fit``
and ``iron``. Start with ``self_check``, which puts them in order on the unit's own gateway.

``verification`` needs no samples. It compares units at rest, and so runs on a hub too.
"""
