"""`rxpipe bench`"""

import statistics
import time
from dataclasses import dataclass
from typing import Any

from rxpipe.api import receive
from rxpipe.blocks.errors import InputError
from rxpipe.blocks.units import si
from rxpipe.cli.flags import flags_of
from rxpipe.cli.terminal import set_verbose
from rxpipe.settings.options import Options, choice, list_of, option, text, whole, within

SAMPLES = 2**27
ROUNDS = 5


@dataclass(frozen=True)
class BenchSettings(Options):
    rate: float = option(
        "1G", within(1e6, 1e11), "S/s", "The sample rate to set the detectors up for.", "-s"
    )
    format: str = option(
        "cs16", choice("cs8", "cu8", "cs16", "cf32"), "TYPE", "cs8, cu8, cs16 or cf32."
    )
    detector: tuple[str, ...] | None = option(None, list_of(text), "NAME,..", "Default: all.")
    features: str = option("hrp", text, "SET", "hrp, omega1, omega2 or omega3.")
    threads: int | None = option(None, whole(1, 256), "N", "Default: one a core, up to 8.")


@flags_of(BenchSettings)
def bench(**values: Any) -> None:
    """Measure the rate this machine sustains from memory, by detector."""
    settings = BenchSettings.parse(values)
    import numpy as np

    from rxpipe.blocks.detectors import DETECTORS
    from rxpipe.blocks.samples import SampleType, from_complex

    names = list(map(choice(*DETECTORS), settings.detector or DETECTORS))
    noise = np.random.default_rng(0).normal(0, 0.03, 2**21).view(complex)
    samples = np.tile(
        from_complex(noise, SampleType.parse(settings.format).scalar), (SAMPLES // len(noise), 1)
    )
    set_verbose(False)
    print(
        f"{settings.format}, {settings.features}, median of {ROUNDS}. A radio's driver needs "
        "processor time too."
    )
    for name in names:
        rates = []
        try:
            for _ in range(ROUNDS):
                run = receive(
                    samples,
                    settings.rate,
                    detector=name,
                    features=settings.features,
                    threads=settings.threads,
                )
                began = time.perf_counter()
                list(run)
                rates.append(len(samples) / (time.perf_counter() - began))
        except InputError as error:
            if len(names) == 1:
                raise
            print(f"{name:>10}  {error}")
            continue
        rate = statistics.median(rates)
        print(
            f"{name:>10}  {si(rate, 'S/s', 3):>10}  {rate / settings.rate:5.2f} x "
            f"{si(settings.rate, 'S/s')}",
            flush=True,
        )
