"""Turning declared options into a command's flags."""

import inspect
from collections.abc import Callable, Sequence
from typing import Annotated, Any, TypeVar

import typer

from rxpipe.settings.options import Option, Options, flag

Command = TypeVar("Command", bound=Callable[..., None])

INPUT_FLAGS = (
    *("rate", "freq", "channel", "dwell", "converter", "swap_iq", "format", "variable"),
    *("rx_channel", "gain", "antenna", "bandwidth", "duration", "detector", "pfa", "threads"),
    "filter",
)
"""Those of `detect` that a command takes if it only reads samples."""


def flags_of(options: type[Options], only: Sequence[str] = ()) -> Callable[[Command], Command]:
    """Give a command's `**values` one flag for each option. A flag that is not given is None."""

    def decorate(command: Command) -> Command:
        signature = inspect.signature(command)
        own = [entry for entry in signature.parameters.values() if entry.kind != entry.VAR_KEYWORD]
        declared = options.declared()
        added = [_parameter(name, declared[name]) for name in only or declared]
        command.__signature__ = signature.replace(parameters=own + added)  # type: ignore[attr-defined]
        command.__annotations__ = {entry.name: entry.annotation for entry in own + added}
        return command

    return decorate


def _parameter(name: str, option: Option) -> inspect.Parameter:
    switch, dashed = option.parse is flag, name.replace("_", "-")
    shown = "" if switch or option.default is None else f" Default: {option.default}."
    info = typer.Option(
        f"--{dashed}/--no-{dashed}" if switch else f"--{dashed}",
        *([option.short] if option.short else []),
        metavar=option.metavar or None,
        help=option.help + shown,
        show_default=False,
    )
    kind: Any = bool | None if switch else str | None
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind, info]
    )
