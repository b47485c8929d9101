"""`rxpipe wireshark`"""

from typing import Annotated

import typer

from rxpipe.blocks.errors import InputError
from rxpipe.cli.terminal import printable
from rxpipe.wireshark import installation


def wireshark(
    install: Annotated[
        bool, typer.Option("--install", help="Add the interface and the dissector, for you alone.")
    ] = False,
    uninstall: Annotated[bool, typer.Option("--uninstall", help="Take them out again.")] = False,
) -> None:
    """Make rxpipe a capture interface in Wireshark."""
    if install == uninstall:
        raise InputError("wireshark needs either --install or --uninstall")
    for path in installation.install() if install else installation.uninstall():
        print(printable(f"{'wrote' if install else 'removed'} {path}"))
    if install:
        print("Restart Wireshark, and set the source by the wheel beside the interface rxpipe.")
