"""Attitudes of a network of accelerometer and magnetometer units."""

__version__ = "0.1.0"
