"""Feature sets: which cycle frequencies and lags a test looks at."""

from typing import NamedTuple

from rxpipe.blocks.detectors.base import Spec
from rxpipe.blocks.errors import InputError
from rxpipe.blocks.kernels.caf import Feature
from rxpipe.blocks.units import si

MAX_FEATURES = 64
MAX_LAG_SAMPLES = 4096


class FeatureSet(NamedTuple):
    cycles: tuple[float, ...]
    lags: tuple[float, ...]


SETS = {
    # A preamble has a line at 124.8 MHz, an STS at 62.4 or 124.8, a 6.8 Mb/s payload at 15.6.
    "hrp": FeatureSet((124.8e6, -124.8e6, 62.4e6, -62.4e6, 15.6e6, -15.6e6), (0.0, 2e-9)),
    "omega1": FeatureSet((62.4e6, -62.4e6), (2e-9, 4e-9)),
    "omega2": FeatureSet((62.4e6, -62.4e6, 187.2e6, -187.2e6), (2e-9, 4e-9)),
    "omega3": FeatureSet((62.4e6, -62.4e6, 187.2e6, -187.2e6), (2e-9,)),
}


def cycles_of(spec: Spec) -> tuple[float, ...]:
    """The cycle frequencies in Hz, checked against the sample rate."""
    cycles = spec.cycles or SETS[spec.features].cycles
    if len(cycles) > MAX_FEATURES:
        raise InputError(
            f"too many features: {len(cycles)} cycles, and the limit is {MAX_FEATURES}"
        )
    if 0 in cycles:
        raise InputError("a cycle frequency of 0 is no cyclic feature: noise has it too")
    top = max(map(abs, cycles))
    if 2 * top >= spec.rate:
        raise InputError(
            f"the cycle frequency {si(top, 'Hz')} does not fit a rate of {si(spec.rate, 'S/s')}: "
            f"it needs more than {si(2 * top, 'S/s')}. Check --rate, or choose lower --cycles"
        )
    return cycles


def features_of(spec: Spec) -> list[Feature]:
    """Every distinct feature, in samples. Two that are the same number count once."""
    cycles = cycles_of(spec)
    lag_sets = spec.lags or (SETS[spec.features].lags,)
    if len(lag_sets) not in (1, len(cycles)):
        raise InputError(
            f"--lags has {len(lag_sets)} sets for {len(cycles)} cycles: give one set, or one each"
        )
    found: dict[Feature, None] = {}
    for hertz, lags in zip(cycles, lag_sets * len(cycles), strict=False):
        for seconds in lags:
            if abs(seconds) * spec.rate > MAX_LAG_SAMPLES:
                raise InputError(
                    f"a lag of {si(seconds, 's')} is past the limit of {MAX_LAG_SAMPLES} samples: "
                    "give lags with a unit, like 2ns"
                )
            cycle, lag = hertz / spec.rate, round(seconds * spec.rate)
            # (alpha, tau) is the conjugate of (-alpha, -tau); a conjugate feature is even in tau.
            if not spec.conjugate and (lag < 0 or (lag == 0 and cycle < 0)):
                cycle = -cycle
            found[Feature(cycle, abs(lag))] = None
    if len(found) > MAX_FEATURES:
        raise InputError(f"too many features: {len(found)}, and the limit is {MAX_FEATURES}")
    return list(found)
