"""What particular drivers need beyond SoapySDR's own rules, as their sources show."""

import logging
import math
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

log = logging.getLogger(__name__)

BUFFER_SECONDS = 0.1
"""A radio, or the network under it, should hold samples for so long while the reader is held up."""
NETWORK_RATE = 100e6
"""No USRP on USB is faster than this."""
RMEM_MAX = Path("/proc/sys/net/core/rmem_max")


class Quirks(NamedTuple):
    only_format: str | None = None
    """It writes this sample type, whichever it offers and is asked for."""
    retunes_on_setup: bool = False
    """It echoes a new frequency at once, but goes there only when a stream is set up."""
    buffer_samples: int | None = None
    """It holds very little unless it is asked for more buffers, of this size."""
    socket_bytes: int | None = None
    """It asks the system for a socket buffer of up to this size."""

    def stream_arguments(self, rate: float) -> dict[str, str]:
        if not self.buffer_samples:
            return {}
        buffers = max(32, math.ceil(BUFFER_SECONDS * rate / self.buffer_samples))
        return {"buffers": str(buffers), "buflen": str(self.buffer_samples)}

    def check_socket_buffer(self, arguments: str, rate: float) -> None:
        """Warn if Linux would cut the buffer short. With DPDK the samples pass through none."""
        if not self.socket_bytes or rate < NETWORK_RATE or "use_dpdk" in arguments:
            return
        needed = min(self.socket_bytes, round(4 * rate * BUFFER_SECONDS))
        with suppress(OSError, ValueError):
            if (allowed := int(RMEM_MAX.read_text())) < needed:
                log.warning(
                    "net.core.rmem_max holds only %.2g ms of samples, so the radio will overflow: "
                    "run `sysctl -w net.core.rmem_max=%d`",
                    1e3 * allowed / (4 * rate),
                    self.socket_bytes,
                )


_BY_NAME = {
    "bladerf": Quirks(buffer_samples=32768),
    "harogic": Quirks(only_format="CF32"),
    "signalhoundsm": Quirks(retunes_on_setup=True),
    "uhd": Quirks(socket_bytes=250_000_000),
}


def quirks_of(arguments: str, driver_key: str) -> Quirks:
    """By the `driver=` that opened a radio, or by the start of the name that it gives itself."""
    given = dict(pair.replace(" ", "").partition("=")[::2] for pair in arguments.split(","))
    names = given.get("driver", "").lower(), driver_key.lower().replace(" ", "")
    matches = (each for key, each in _BY_NAME.items() if any(n.startswith(key) for n in names))
    return next(matches, Quirks())
