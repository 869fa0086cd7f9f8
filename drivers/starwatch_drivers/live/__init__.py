"""Running sources, and their registry."""
