"""Still windows: each unit's mean readings since it last moved."""
