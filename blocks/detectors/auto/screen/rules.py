"""The screen's rules: which measure of a window asks for which test.

A rule never makes a detection, so it cannot raise the false-alarm rate above the Pfa. It only
trades speed for sensitivity. To add one, add a row to WIDE_RULES, or to SLICE_RULES for rates under
260 MS/s. If it needs a new measure, name that in `Measure` and compute it in `_measure_windows`.

`benchmarks/rules.py` counts how often each row fires, and takes each out in turn, which is where
the figures in the comments come from. Times here are those of a wide band, whose windows last
10 us and overlap by half. A slice's last 65 us, and its probe is the long test.
"""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from rxpipe.blocks.detectors.auto.screen.measures import Screen, can_fold, interference_at, rise_at
from rxpipe.blocks.kernels.toolkit.jit import helper
from rxpipe.blocks.samples import Floats, Record, Records

JAMMED = 8.0
"""Where the INTERFERENCE is higher, probes reach deeper than the long score, and ignoring that
saves a tenth of the time in a band with Wi-Fi."""


class Measure(IntEnum):
    """What the screen knows of each window. Under overload, the scores and INTERFERENCE are 0."""

    SHORT_SCORE = 0
    """How much the samples repeat as a SYNC does, over 20 us, in standard deviations of noise."""
    LONG_SCORE = 1
    """The same over a whole SYNC of 60 us, which reaches weaker frames."""
    FOLDABLE_SCORE = 2
    """The long score where `Test.FOLD` can check it and the window is not JAMMED, or else 0."""
    UNFOLDABLE_SCORE = 3
    """The long score where that test cannot check it and the window is not JAMMED, or else 0."""
    RISE = 4
    """How far the power without tones lies above the tile's quietest stretch, in deviations."""
    INTERFERENCE = 5
    """The factor by which other signals weaken the scores. It is 1 in a clean band."""
    SHORTNESS = 6
    """One over the number of the tile's blocks, which are few only if the samples are."""
    ALWAYS = 7
    """It is 1 in every window."""


class Pick(IntEnum):
    """Which windows get the test, of a *run* of consecutive ones above the threshold."""

    PEAK = 0
    """The highest. A run that is longer than `every_us` is cut into equal pieces, with one each."""
    ONSET = 1
    """The first whose test lies within the run, but at least `every_us` after the last pick."""
    REGULAR = 2
    """The onset, and then one `every_us` for as long as the run lasts."""


class Test(IntEnum):
    PROBE = 0
    """The preamble test on 16 us. One that sees something faint is followed by the long test."""
    LONG = 1
    """The preamble test on 65 us, which costs four times as much."""
    FOLD = 2
    """A cheap check of the one family and offset that the screen names, and then the long test."""
    COHERENCE = 3
    """The test for UWB that has no preamble. Its hits lead on to the windows beside them."""


class Covered(IntEnum):
    """How far a candidate that was already found explains a window."""

    NOT = 0
    IN_FRAME = 1
    """Its power is that frame's."""
    ON_SYNC = 2
    """Its scores are that SYNC's too."""
    BEYOND_ALL = 3
    """No window is ever explained so far, so a rule with this is never left out."""


class Rule(NamedTuple):
    measure: Measure
    above: float
    pick: Pick
    every_us: float
    """How far apart its picks lie, as `Pick` says. It may be infinite."""
    test: Test
    unless: Covered
    """The test is left out where the window is at least so far explained. Take IN_FRAME, unless
    the measure can tell a new SYNC within a frame's power."""


# Rules are applied in order, so that a cheap test may spare a costly one. Each comment gives the
# threshold's reason, and what is lost without the rule.
WIDE_RULES = (
    # A probe can hardly find a SYNC that scores under 5.5 deviations; without this, a frame that
    # follows another closely is lost at any SNR above -10 dB.
    Rule(Measure.SHORT_SCORE, 5.5, Pick.PEAK, 90, Test.PROBE, Covered.ON_SYNC),
    # Noise rises by 4.6 deviations about once in a tile, and under overload nothing else shows a
    # frame; without this, 4 dB are lost there.
    Rule(Measure.RISE, 4.6, Pick.ONSET, 45, Test.PROBE, Covered.IN_FRAME),
    # Weakened by a factor of 2, the scores reach no deeper than probes 45 us apart, of which any
    # SYNC of 64 symbols holds one; without this, 5.5 dB are lost under Wi-Fi.
    Rule(Measure.INTERFERENCE, 2.0, Pick.REGULAR, 45, Test.PROBE, Covered.IN_FRAME),
    # Noise passes 4.2 deviations about once in two tiles, which is as many long tests as we can
    # afford; without this, 2.8 dB are lost beside spurs.
    Rule(Measure.UNFOLDABLE_SCORE, 4.2, Pick.PEAK, 130, Test.LONG, Covered.IN_FRAME),
    # Noise passes 3.75 deviations about four times in a tile, and folding turns those away; 3.5
    # would gain 0.3 dB for a tenth more time, and without this, 3 dB are lost in a clean band.
    Rule(Measure.FOLDABLE_SCORE, 3.75, Pick.PEAK, 130, Test.FOLD, Covered.IN_FRAME),
    # Pulses that the coherence test can find rise by far more than 4.6 deviations; without this,
    # a burst with no preamble must be 5 to 7 dB stronger.
    Rule(Measure.RISE, 4.6, Pick.REGULAR, 30, Test.COHERENCE, Covered.IN_FRAME),
    # A capture of under 64 windows may have no quiet stretch to rise from, and costs little to
    # test throughout; without this, a burst must be 10 dB stronger there.
    Rule(Measure.SHORTNESS, 1 / 64, Pick.REGULAR, 15, Test.COHERENCE, Covered.IN_FRAME),
    # An endless signal never rises, so each tile gets one test; without this, it must be 13 dB
    # stronger.
    Rule(Measure.ALWAYS, 0.0, Pick.ONSET, math.inf, Test.COHERENCE, Covered.IN_FRAME),
)
SLICE_RULES = (
    # A slice's long test is cheap, so 3.7 deviations will do, and it spares the next rule's tests;
    # without this, a busy band takes a fifth more time.
    Rule(Measure.LONG_SCORE, 3.7, Pick.PEAK, 100, Test.LONG, Covered.ON_SYNC),
    # Above 4.4 deviations a SYNC is likely, so if the peak's test has failed each other window
    # gets one; without this, 0.3 to 0.4 dB are lost.
    Rule(Measure.LONG_SCORE, 4.4, Pick.PEAK, 16, Test.LONG, Covered.ON_SYNC),
    # As in a wide band, but with no coherence test to fall back on; without this, nothing is
    # found under overload.
    Rule(Measure.RISE, 4.6, Pick.ONSET, 32, Test.LONG, Covered.IN_FRAME),
    # As in a wide band; without this, 4.5 dB are lost beside spurs and 5.5 dB under Wi-Fi.
    Rule(Measure.INTERFERENCE, 2.0, Pick.REGULAR, 32, Test.LONG, Covered.IN_FRAME),
)

_RULE = np.dtype(
    [("above", "f8")] + [(name, "i8") for name in ("measure", "pick", "every", "test", "unless")]
)
TRIGGER = np.dtype([(name, "i8") for name in ("window", "first", "stop", "test", "unless")])
"""A test that is worth its time. `first` and `stop` bound the run of windows that asked for it."""


class Rules(NamedTuple):
    """A table as compiled code reads it, and its work space for one tile."""

    rows: Records
    measures: Floats
    """(measure, window)"""
    triggers: Records


def new_rules(table: tuple[Rule, ...], hop_seconds: float, windows: int) -> Rules:
    rows = [
        (
            above,
            measure,
            pick,
            max(1, round(min(1e-6 * every_us / hop_seconds, windows))),
            test,
            unless,
        )
        for measure, above, pick, every_us, test, unless in table
    ]
    work = np.zeros((len(Measure), windows)), np.zeros(len(table) * windows, TRIGGER)
    return Rules(np.array(rows, _RULE), *work)


@helper
def _measure_windows(screen: Screen, out: Floats) -> None:
    """Windows count from the start of the tile's context. A stream's first tile has none before."""
    tile = screen.tile
    for window in range(tile.first, tile.stop):
        short = long = interference = 0.0
        if tile.thorough:
            short, long = screen.evidence[window].short, screen.evidence[window].long
            interference = interference_at(screen, window)
        unjammed = 0.0 if JAMMED < interference < np.inf else long
        foldable = unjammed if unjammed and can_fold(screen, window) else 0.0
        out[Measure.SHORT_SCORE.value, window] = short
        out[Measure.LONG_SCORE.value, window] = long
        out[Measure.FOLDABLE_SCORE.value, window] = foldable
        out[Measure.UNFOLDABLE_SCORE.value, window] = unjammed - foldable
        out[Measure.RISE.value, window] = rise_at(screen, window)
        out[Measure.INTERFERENCE.value, window] = interference
        out[Measure.SHORTNESS.value, window] = 1 / tile.blocks
        out[Measure.ALWAYS.value, window] = 1.0


@helper
def _add(rules: Rules, count: int, rule: Record, window: int, first: int, stop: int) -> int:
    trigger = rules.triggers[count]
    trigger.window, trigger.first, trigger.stop = window, first, stop
    trigger.test, trigger.unless = rule.test, rule.unless
    return count + 1


@helper
def _add_peaks(rules: Rules, count: int, rule: Record, first: int, stop: int) -> int:
    values, pieces = rules.measures[rule.measure], math.ceil((stop - first) / rule.every)
    for piece in range(pieces):
        low = first + (stop - first) * piece // pieces
        high, peak = first + (stop - first) * (piece + 1) // pieces, low
        for window in range(low, high):
            peak = window if values[window] > values[peak] else peak
        count = _add(rules, count, rule, peak, low, high)
    return count


@helper
def _add_from(rules: Rules, count: int, rule: Record, onset: int, stop: int) -> int:
    if rule.pick == Pick.ONSET.value:
        stop = onset + 1
    for window in range(onset, stop, rule.every):
        count = _add(rules, count, rule, window, window, window + 1)
    return count


@helper
def find_triggers(rules: Rules, screen: Screen) -> int:
    """Fill `rules.triggers` for a tile that has been measured. Returns how many there are."""
    tile, count = screen.tile, 0
    _measure_windows(screen, rules.measures)
    for index in range(len(rules.rows)):
        rule, first, rests_until = rules.rows[index], tile.first, 0
        values = rules.measures[rule.measure]
        for stop in range(tile.first, tile.stop + 1):
            if stop < tile.stop and values[stop] > rule.above:
                continue
            # The windows from `first` to `stop` are a run above the threshold.
            if stop > first and rule.pick == Pick.PEAK.value:
                count = _add_peaks(rules, count, rule, first, stop)
            elif stop > max(first, rests_until):
                inside = min(first + screen.comb.window_blocks // 2 + 1, (first + stop) // 2)
                count = _add_from(rules, count, rule, max(inside, rests_until), stop)
                rests_until = rules.triggers[count - 1].window + rule.every
            first = stop + 1
    return count
