"""The error for input that the user can correct."""


class InputError(ValueError):
    """A bad file, parameter or argument. The message is one line that names it and the cause."""
