"""What Wireshark runs for a capture: a receiver or a subscriber, writing pcapng to its pipe."""

import argparse
import logging
import os
import sys
import threading
from contextlib import closing
from pathlib import Path

from rxpipe import api
from rxpipe.blocks.errors import InputError, SourceError
from rxpipe.blocks.sinks.pcap import PcapFile
from rxpipe.blocks.sources.zmq_endpoint import DEFAULT_ENDPOINT
from rxpipe.blocks.system.processes import interrupt_on_stop_signals
from rxpipe.subscriber import Missed, subscribe
from rxpipe.wireshark.answers import ANSWERS, SETTINGS


def _from_receiver(endpoint: str, wanted: str | None) -> None:
    stop = threading.Event()
    pcap = PcapFile(Path("-"), lambda: False, stop.set, with_all=True)
    try:
        with subscribe(endpoint, filter=wanted) as subscription:
            while not stop.is_set():
                for message in subscription.poll(0.1):
                    if isinstance(message, Missed):
                        logging.warning("missed %d %s message(s)", message.count, message.topic)
                    else:
                        pcap.send(message)
    finally:
        pcap.close(0.1)


def _from_samples(source: str, options: dict[str, str]) -> None:
    with closing(api.receive(source, pcap="-", pcap_all=True, publish="none", **options)) as run:
        for _ in run:
            pass


def _capture() -> None:
    parser = argparse.ArgumentParser(allow_abbrev=False)
    for name in ("fifo", "extcap-capture-filter", *SETTINGS):
        parser.add_argument(f"--{name}", nargs="?")
    given = vars(parser.parse_known_args()[0])
    given["filter"] = " ".join(filter(None, (given["filter"], given["extcap_capture_filter"])))
    options = {name: given[name] for name in SETTINGS if given[name]}
    source = os.path.expanduser(options.pop("source", DEFAULT_ENDPOINT))
    # Wireshark shows all of standard error in a box, so only warnings go there.
    logging.basicConfig(format="%(message)s", level=logging.WARNING)
    interrupt_on_stop_signals()
    try:
        os.dup2(os.open(given["fifo"], os.O_WRONLY), sys.stdout.fileno())
        if source.startswith(("tcp://", "ipc://")) or source.isdecimal():
            _from_receiver(source, options.get("filter"))
        else:
            _from_samples(source, options)
    except KeyboardInterrupt:
        pass
    except (InputError, SourceError, OSError) as error:
        sys.exit(f"rxpipe: {error}")


def main() -> None:
    if "--capture" in sys.argv:
        _capture()
    else:
        for word in sys.argv:
            sys.stdout.writelines(f"{line}\n" for line in ANSWERS.get(word, []))


if __name__ == "__main__":
    main()
