"""`rxpipe listen`"""

import logging
from typing import Annotated

import typer

from rxpipe.blocks.sources.zmq_endpoint import DEFAULT_ENDPOINT
from rxpipe.cli.table import Table, print_json
from rxpipe.settings.detect import Settings
from rxpipe.subscriber import subscribe

log = logging.getLogger(__name__)

SILENT_SECONDS = 3.0

Endpoints = Annotated[
    list[str] | None,
    typer.Argument(
        metavar="ENDPOINT", help=f"Receivers to subscribe to. Default: {DEFAULT_ENDPOINT}."
    ),
]


def listen(
    endpoints: Endpoints = None,
    json: Annotated[bool, typer.Option("--json", help="Print messages as JSON lines.")] = False,
    once: Annotated[bool, typer.Option("--once", help="Stop when a run ends.")] = False,
    filter: Annotated[
        str | None, typer.Option(metavar="TEXT", help=Settings.declared()["filter"].help)
    ] = None,
    bytes: Annotated[bool, typer.Option("--bytes", help=Settings.declared()["bytes"].help)] = False,
) -> None:
    """Print what receivers publish."""
    show = print_json if json else Table(name_runs=True, with_bytes=bytes)
    Settings.parse({"filter": filter})  # So that an error names the option.
    with subscribe(
        endpoints or DEFAULT_ENDPOINT, timeout=SILENT_SECONDS, filter=filter
    ) as subscription:
        log.info("listening to %s; Ctrl-C stops", ", ".join(endpoints or [DEFAULT_ENDPOINT]))
        running = False  # A receiver that runs sends a status each second.
        while True:
            for message in subscription:
                show(message)
                running = message.type != "summary"
                if once and not running:
                    return
            if running:
                log.warning(
                    "the receiver has been silent for %g s: it is dead or out of reach",
                    SILENT_SECONDS,
                )
            running = False
