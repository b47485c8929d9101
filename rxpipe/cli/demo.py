"""`rxpipe demo`"""

import logging
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from rxpipe.cli.table import Table
from rxpipe.settings import Settings
from rxpipe.subscriber import subscribe

log = logging.getLogger(__name__)


def demo() -> None:
    """Replay a bundled recording, publish, subscribe, and show what was found."""
    from rxpipe import recordings
    from rxpipe.blocks.sources.sigmf import load_metadata
    from rxpipe.receiver import Receiver

    path = Path(recordings.__file__).with_name("demo.sigmf-meta")
    log.info("The first run compiles the kernels, which takes a little while.")
    receiver = Receiver(path, Settings.parse({"publish": "tcp://127.0.0.1:*", "wait_for": 1}))
    print("\nThe simulated recording holds:")
    for entry in load_metadata(path).objects("annotations"):
        start = entry.count("core:sample_start") / receiver.source.rate
        print(f"  {start:.6f} s  {entry.text('core:comment')}")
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
        run.result()
    print("\nNext: rxpipe detect YOUR_FILE, or rxpipe --help")
