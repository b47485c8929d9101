"""Making samples, and looking into them."""

from contextlib import closing
from threading import Event
from typing import TYPE_CHECKING, Any

from rxpipe.api.arguments import Sources, listed, settings_of
from rxpipe.blocks.errors import InputError

if TYPE_CHECKING:
    from rxpipe.inspect.caf import Caf
    from rxpipe.sim.simulation import Simulation

CAF_OPTIONS = {"format", "freq", "channel", "variable", "rx_channel", "swap_iq"}


def simulate(**options: Any) -> "Simulation":
    """What `rxpipe simulate` would write, in memory: `samples`, `rate`, `center_freq` and `truth`.

    The options are that command's, with `_` for `-`. The result is itself a source.
    """
    from rxpipe.sim.scene import Scene
    from rxpipe.sim.settings import SceneSettings
    from rxpipe.sim.simulation import simulation_of

    return simulation_of(Scene(SceneSettings.parse(options)))


def caf(
    source: Sources,
    rate: float | str | None = None,
    *,
    lags: Any,
    cycles: Any = None,
    conjugate: bool = False,
    **options: Any,
) -> "Caf | list[Caf]":
    """The cyclic autocorrelation of a recording or an array: `lags`, `cycles` and `values`.

    `lags` are in seconds and `cycles` in hertz. Without `cycles`, it gives every one that the
    length resolves. `start` and `duration` choose a part, and a recording takes `format`, `freq`,
    `channel`, `variable`, `rx_channel` and `swap_iq`. A list of sources gives a list of results.
    """
    from rxpipe.engine.wiring import open_source
    from rxpipe.inspect.caf import CafSettings, estimate
    from rxpipe.settings.detect import is_file

    own = {"lags": lags, "cycles": cycles, "conjugate": conjugate}
    asked = CafSettings.parse(own | {n: options.pop(n, None) for n in ("start", "duration")})
    if unused := sorted(options.keys() - CAF_OPTIONS):
        raise InputError(f"caf has no use for {unused[0][:40]!r}")
    sources, results = listed(source), []
    for each in sources:
        if isinstance(each, str) and not is_file(each):
            raise InputError("caf takes a recording or an array: save the stream to a file first")
        settings = settings_of({"rate": rate, **options}, [each])
        with closing(open_source(each, settings, Event())) as opened:
            results.append(estimate(opened, asked))
    is_single = sources[0] is source
    return results[0] if is_single else results
