"""Whether a unit has come to rest, or has crept, away from where it was last reported. Start at ``watch``."""
