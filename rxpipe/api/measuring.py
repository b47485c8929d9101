"""Measuring transmitters."""

import os
from collections.abc import Generator
from typing import TYPE_CHECKING, Any

from rxpipe.api.arguments import Sources, listed, raise_all, settings_of
from rxpipe.blocks.errors import InputError
from rxpipe.measure.records import Measurement

if TYPE_CHECKING:
    from rxpipe.measure.transmitter import Measured


def measure(source: Sources, rate: float | str | None = None, **options: Any) -> list[Measurement]:
    """Measure the transmitter of each frame in `source`, which is as for `receive`, but no log.

    Beside that one's options there are `frame`, `sts_key` and `sts_iv`, as in `rxpipe measure`.
    """
    errors: list[InputError] = []
    found = [
        done.figures for done in measure_each(listed(source), {"rate": rate, **options}, errors)
    ]
    raise_all(errors)
    return found


def measure_each(
    sources: list[Any], options: dict[str, Any], errors: list[InputError]
) -> Generator["Measured", None, None]:
    """A bad input goes to `errors`, and the others are still read."""
    from rxpipe.blocks.formats.log_file import Log
    from rxpipe.blocks.phy.sts import StsKey
    from rxpipe.engine.batch import expand
    from rxpipe.measure.run import measure_all
    from rxpipe.settings.options import whole

    secrets = (
        options.pop(n, None) or os.environ.get(f"RXPIPE_{n.upper()}") for n in ("sts_key", "sts_iv")
    )
    key, frame = StsKey.parse(*secrets), options.pop("frame", None)
    wanted = None if frame is None else whole(1, 2**62)(frame)
    settings = settings_of(options, sources)
    for each in expand(sources, settings):
        try:
            if isinstance(each, Log):
                raise InputError(f"{each.name} is a log, which holds no samples to measure")
            yield from measure_all(each, settings, key, wanted)
        except InputError as error:
            errors.append(error)
