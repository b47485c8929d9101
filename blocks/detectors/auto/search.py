"""Looking for candidates where a run's detector gave none, with the default's screen and test."""

from functools import lru_cache

from rxpipe.blocks.detectors.auto.detector import Auto, usual_rules
from rxpipe.blocks.detectors.auto.screen.rules import Covered, Measure, Pick, Rule, Test
from rxpipe.blocks.detectors.base import Spec
from rxpipe.blocks.detectors.records import move_candidates
from rxpipe.blocks.samples import Records, Samples

SEARCH_PFA = 4e-4
"""Something is known to be there, and the decoder checks each candidate, so this may be high."""
TESTS_EVERYWHERE = (Rule(Measure.ALWAYS, 0.0, Pick.REGULAR, 45, Test.LONG, Covered.BEYOND_ALL),)
"""These find any SYNC that can be found, whatever the screen shows."""
PROBES_EVERYWHERE = (Rule(Measure.ALWAYS, 0.0, Pick.REGULAR, 30, Test.PROBE, Covered.BEYOND_ALL),)
"""These find any whose payload could be read, at a third of the cost."""
Table = tuple[Rule, ...]


@lru_cache(16)
def _searcher(rate: float, center_freq: float | None, rules: Table | None) -> Auto:
    screened = tuple(rule for rule in usual_rules(rate) if rule.test != Test.COHERENCE)
    return Auto(Spec(rate, SEARCH_PFA, center_freq=center_freq), rules or screened)


def find_candidates(
    samples: Samples, start: int, rate: float, center_freq: float | None, rules: Table | None = None
) -> Records:
    """`start` is the samples' position. Without `rules`, it tests where the screen asks for it."""
    candidates = _searcher(rate, center_freq, rules).analyse(samples).candidates
    move_candidates(candidates, start)
    return candidates
