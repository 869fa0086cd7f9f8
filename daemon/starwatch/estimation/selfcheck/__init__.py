"""Whether a unit's vectors turn together, and the correction of a field that does not.

Start with ``self_check``. In ``segments`` of motion, ``gyro_check`` holds the gyroscope against gravity, and
``field_check`` the field against the gyroscope, with the least squares of ``field_fit``. A "misfit" is the
share of a vector's squared movement that a model leaves unexplained.
"""
