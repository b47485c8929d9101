"""The two kinds of failure a user can meet. Each message names the cause and the fix."""


class InputError(ValueError):
    """Bad usage or bad input. The command line exits with 2."""


class SourceError(RuntimeError):
    """A fault at run time. The command line exits with 1."""
