"""The two failures that reach a user as a message, never as a traceback."""


class InputError(ValueError):
    """A file, setting or message is wrong. The text names the cause and the remedy. Commands exit 2."""


class WorkError(RuntimeError):
    """The input was fine, but the work could not be done. Commands exit 1."""
