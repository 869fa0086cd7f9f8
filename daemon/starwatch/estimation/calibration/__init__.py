"""Fitting calibrations to samples: arrays in, arrays out.

Start at ``unit``, which runs the fits of ``accelerometer``, ``magnetometer`` and ``alignment`` on the
``readings``. The first two find an ``ellipsoid`` from a start by ``search``.
"""
