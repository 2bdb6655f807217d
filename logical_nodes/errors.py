"""The one error for bad input, kept in the lowest package so that all five can raise it."""


class InputError(ValueError):
    """A file or value cannot be used. The message names the place and the cause."""
