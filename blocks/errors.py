"""The two kinds of failure a user can meet. Each message names the cause and the fix."""

from importlib.util import find_spec


class InputError(ValueError):
    """Bad usage or bad input. The command line exits with 2."""


class SourceError(RuntimeError):
    """A fault at run time. The command line exits with 1."""


def require_extra(module: str, extra: str, purpose: str) -> None:
    if find_spec(module) is None:
        raise InputError(
            f"{purpose} needs {module}: install rxpipe-uwb with its `{extra}` extra "
            f"(in a checkout: pip install -e '.[{extra}]')"
        )
