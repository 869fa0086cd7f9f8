"""Whether each unit's magnetic field can be trusted, and what heading it has if not."""
