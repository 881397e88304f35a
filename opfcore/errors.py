"""The errors that opfcore raises on purpose."""


class OpfError(Exception):
    """A failure whose message is written for the user and needs no traceback."""


class InputError(OpfError, ValueError):
    """A file, array or setting cannot be used. The message names the place and the fix."""


class TrainingError(OpfError):
    """Training diverged, so there is no model to keep."""
