"""`rxpipe monitor`"""

import threading
from typing import Annotated, Any

import typer

from rxpipe.blocks.errors import require_extra
from rxpipe.blocks.sources.zmq_endpoint import DEFAULT_ENDPOINT
from rxpipe.cli.flags import flags_of
from rxpipe.cli.signals import stop_on_signals
from rxpipe.settings.detect import Settings
from rxpipe.settings.options import period

_INPUT = f"Endpoints of receivers, recordings, logs or folders. Default: {DEFAULT_ENDPOINT}."
_OF_RECORDINGS = ("rate", "freq", "channel", "format", "variable", "rx_channel", "swap_iq")
Port = Annotated[
    int, typer.Option(metavar="N", min=0, max=65535, help="The page's port. 0 takes a free one.")
]


def require_monitor() -> None:
    for module in ("aiohttp", "prometheus_client"):
        require_extra(module, "monitor", "The monitor")


@flags_of(Settings, (*_OF_RECORDINGS, "filter"))
def monitor(
    endpoints: Annotated[list[str] | None, typer.Argument(metavar="INPUT", help=_INPUT)] = None,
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
    **values: Any,
) -> None:
    """Show receivers, a recording or a log in your browser."""
    require_monitor()
    from rxpipe.monitor.feeds import feeds_of
    from rxpipe.monitor.server import serve
    from rxpipe.monitor.state import State

    wanted = Settings.parse(values).filter
    of_replays = values | {"filter": None} if wanted and wanted.needs_grouping else values
    feeds = feeds_of(endpoints or [DEFAULT_ENDPOINT], of_replays)
    state = State(list(feeds), period(quiet_after), wanted, values.get("filter"))
    with stop_on_signals(stop := threading.Event()):
        serve(state, list(feeds.values()), host, port, allow_host or [], stop)
