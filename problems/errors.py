"""The one exception for input that a user can correct."""


class InputError(ValueError):
    """Bad input. The message says what came, what was expected and what to change."""
