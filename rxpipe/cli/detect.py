"""`rxpipe detect`"""

import gc
import threading
from typing import Annotated, Any

import typer

from rxpipe.cli.flags import flags_of
from rxpipe.cli.table import Table, print_json
from rxpipe.cli.terminal import progress_bar, stop_on_signals
from rxpipe.settings import Settings


@flags_of(Settings)
def detect(
    source: Annotated[
        str,
        typer.Argument(
            help=(
                "A recording, - for standard input, soapy:driver=NAME, zmq-sub:ENDPOINT, "
                "zmq-pull:ENDPOINT, or sim: for a simulated scene."
            )
        ),
    ],
    **values: Any,
) -> None:
    """Find UWB signals in a recording or a stream."""
    settings = Settings.parse(values)
    from rxpipe.receiver import Receiver

    stop, show = threading.Event(), print_json if settings.json else Table()
    receiver = Receiver(source, settings, stop)
    gc.freeze()  # A full collection of numba's objects would pause the reader for long.
    counters = receiver.reporter.counters
    bar = progress_bar(
        receiver.source.name, receiver.source.length, lambda: counters.samples_received
    )
    with stop_on_signals(stop), bar:
        for message in receiver:
            show(message)
