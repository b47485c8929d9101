"""Looking for candidates where a run's detector gave none, with the default's screen and test."""

from functools import lru_cache

from rxpipe.blocks.detectors.auto.detector import Auto, usual_rules
from rxpipe.blocks.detectors.auto.screen.rules import Covered, Measure, Pick, Rule, Test
from rxpipe.blocks.detectors.base import Spec
from rxpipe.blocks.detectors.records import move_candidates
from rxpipe.blocks.samples import Records, Samples

SEARCH_PFA = 4e-4
"""Something is known to be there, and the decoder checks each candidate, so this may be high."""
_EVERYWHERE = (Rule(Measure.ALWAYS, 0.0, Pick.REGULAR, 45, Test.LONG, Covered.BEYOND_ALL),)


@lru_cache(16)
def _searcher(rate: float, center_freq: float | None, everywhere: bool) -> Auto:
    screened = tuple(rule for rule in usual_rules(rate) if rule.test != Test.COHERENCE)
    return Auto(
        Spec(rate, SEARCH_PFA, center_freq=center_freq), _EVERYWHERE if everywhere else screened
    )


def find_candidates(
    samples: Samples, start: int, rate: float, center_freq: float | None, everywhere: bool = False
) -> Records:
    """`start` is the samples' position. `everywhere` tests them all, whatever the screen shows."""
    candidates = _searcher(rate, center_freq, everywhere).analyse(samples).candidates
    move_candidates(candidates, start)
    return candidates
