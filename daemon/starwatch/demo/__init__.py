"""Showing the daemon at work with no config: on a simulated rig, or on the user's own units."""
