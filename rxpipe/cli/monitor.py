"""`rxpipe monitor`"""

import threading
from typing import Annotated

import typer

from rxpipe.blocks.errors import require_extra
from rxpipe.blocks.sources.zmq_endpoint import DEFAULT_ENDPOINT, full_endpoint
from rxpipe.cli.listen import Endpoints
from rxpipe.cli.signals import stop_on_signals
from rxpipe.settings.options import period

Port = Annotated[
    int, typer.Option(metavar="N", min=0, max=65535, help="The page's port. 0 takes a free one.")
]


def require_monitor() -> None:
    for module in ("aiohttp", "prometheus_client"):
        require_extra(module, "monitor", "The monitor")


def monitor(
    endpoints: Endpoints = None,
    port: Port = 8080,
    host: Annotated[
        str, typer.Option(metavar="ADDRESS", help="The address to serve on. There is no login.")
    ] = "127.0.0.1",
    allow_host: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Another name by which browsers reach it."),
    ] = None,
    quiet_after: Annotated[
        str, typer.Option(metavar="TIME", help="Silence after which /healthz fails.")
    ] = "3s",
) -> None:
    """Serve a live page, /metrics and /healthz for running receivers."""
    require_monitor()
    from rxpipe.monitor.server import serve
    from rxpipe.monitor.state import State

    unique = dict.fromkeys(map(full_endpoint, endpoints or [DEFAULT_ENDPOINT]))
    with stop_on_signals(stop := threading.Event()):
        serve(State(list(unique), period(quiet_after)), host, port, allow_host or [], stop)
