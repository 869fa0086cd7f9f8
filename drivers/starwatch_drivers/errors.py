"""The error that a user can mend."""

__all__ = ["InputError"]


class InputError(ValueError):
    """Bad usage, config or input. The message names the place, the cause and the cure."""
