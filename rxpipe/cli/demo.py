"""`rxpipe demo`"""

import socket
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Annotated

import typer

from rxpipe.api import report
from rxpipe.blocks.system.processes import start_with_own_share
from rxpipe.cli.monitor import Port, monitor, require_monitor
from rxpipe.cli.report import print_report
from rxpipe.cli.table import Table
from rxpipe.cli.terminal import fitted, width_of
from rxpipe.settings.detect import Settings
from rxpipe.subscriber import subscribe

LIVE_SCENE = "sim:rate=374.4M,signal=fira-ranging:responders=3+twr:block=500ms,snr=8+3,ofdm=-14"
"""At a low rate, to leave a small machine room for the browser."""
LIVE_CHUNK_SAMPLES = 2**22
"""Longer jobs than usual cost less, and a page is too slow to show the delay."""


def demo(
    live: Annotated[
        bool, typer.Option("--monitor", help="Run a live simulated scene, and serve its page.")
    ] = False,
    port: Port = 8080,
) -> None:
    """Replay a bundled recording, and report who sent its frames."""
    if live:
        _live(port)
    else:
        _replay()


def _live(port: int) -> None:
    require_monitor()
    with socket.create_server(("127.0.0.1", 0)) as probe:
        endpoint = f"tcp://127.0.0.1:{probe.getsockname()[1]}"
    command = ["detect", LIVE_SCENE, "--publish", endpoint, "--sensor", "demo", "--cir"]
    command += ["--chunk-samples", str(LIVE_CHUNK_SAMPLES)]
    with start_with_own_share([sys.executable, "-m", "rxpipe", *command]) as receiver:
        try:
            monitor([endpoint], port)
        finally:
            receiver.terminate()


def _replay() -> None:
    from rxpipe import recordings
    from rxpipe.blocks.formats.sigmf import load_metadata
    from rxpipe.engine.run import Run

    path = Path(recordings.__file__).with_name("exchange.sigmf-meta")
    receiver = Run(path, Settings.parse({"publish": "tcp://127.0.0.1:*", "wait_for": 1}))
    print("\nThe simulated recording holds:")
    for entry in load_metadata(path).objects("annotations"):
        start = entry.count("core:sample_start") / receiver.source.rate
        print(fitted(f"  {start:.6f} s  {entry.text('core:comment')}", width_of()))
    print("\nA ZMQ subscriber received:", flush=True)
    show = Table()
    with (
        subscribe(receiver.outputs.publishers[0].endpoint, timeout=30) as subscription,
        ThreadPoolExecutor(1) as pool,
    ):
        run = pool.submit(list, receiver)
        for message in subscription:
            show(message)
            if message.type == "summary":
                break
        found = report(run.result())
    print("\nAnd `rxpipe report` makes this of it:")
    print_report(found)
    print("\nNext: rxpipe detect YOUR_FILE, rxpipe report YOUR_FILE, or rxpipe --help")
