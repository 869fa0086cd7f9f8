"""Small tools that know nothing of sensors."""
