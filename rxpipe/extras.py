"""Optional dependencies."""

from importlib.util import find_spec

from rxpipe.blocks.errors import InputError


def require(module: str, extra: str, purpose: str) -> None:
    if find_spec(module) is None:
        raise InputError(
            f"{purpose} needs {module}: install rxpipe-uwb with its `{extra}` extra "
            f"(in a checkout: pip install -e '.[{extra}]')"
        )
