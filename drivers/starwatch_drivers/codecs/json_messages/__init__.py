"""Reading samples from JSON: the protocols ``json`` and ``sensor-logger``."""
