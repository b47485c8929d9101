"""`rxpipe devices`"""

from typing import Annotated

import typer

from rxpipe.cli.terminal import printable
from rxpipe.hardware.binding import call
from rxpipe.hardware.limits import describe_reach


def devices(
    arguments: Annotated[
        str,
        typer.Argument(
            metavar="ARGS",
            help="Like driver=uhd. Without it every module searches, some on the network.",
        ),
    ] = "",
) -> None:
    """List SoapySDR's modules, its radios, and the channels that they reach."""
    print("SoapySDR", call("_getLibVersion"))
    print(
        "Modules:",
        *map(printable, call("_listModules") or ["none: install one for your radio"]),
        sep="\n  ",
    )
    print("Radios:")
    radios = call("Device_enumerateStrArgs", arguments.removeprefix("soapy:"))
    for radio in radios:
        label = radio.pop("label", "")
        print(
            printable(
                f"  soapy:{','.join(f'{key}={value}' for key, value in radio.items())}  {label}"
            )
        )
        for line in describe_reach(",".join(f"{key}={value}" for key, value in radio.items())):
            print(printable(f"    {line}"))
    if not radios:
        print("  none found")
