"""The demo: a simulated rig through the real daemon, with a subscriber that knows the truth."""
