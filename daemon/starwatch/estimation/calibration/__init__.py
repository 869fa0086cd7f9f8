"""Fitting calibrations to samples: arrays in, arrays out."""
