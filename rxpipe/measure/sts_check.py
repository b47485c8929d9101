"""Whether an STS is the one that the user's own key gives, and where its counter stood."""

import numpy as np

from rxpipe.blocks.phy.sts import BLOCK_PULSES, StsKey
from rxpipe.blocks.samples import Floats

REACH_BLOCKS = 4096
SURE_DEVIATIONS = 7.0
"""A wrong key passes this in one frame of 50 million."""
MOST_BLOCKS = 64
"""Of an STS, that are searched for."""
MOST_SLOTS = 256


def could_match(values: Floats) -> bool:
    """Whether the right key would surely have shown. Each pulse should give 1 or -1."""
    return bool(len(values) / max(1.0, float(np.mean(values**2))) > (3 * SURE_DEVIATIONS) ** 2)


class StsChecker:
    """The counter runs on from frame to frame, so it looks near the IV and near the last match."""

    def __init__(self, key: StsKey) -> None:
        self._key, self._last = key, 0

    def __call__(self, values: Floats) -> tuple[float, int | None, int | None]:
        """The correlation from -1 to 1, the counter, and FiRa's slot if it took one to match.

        With no counter, the correlation is the IV's.
        """
        blocks = values[: len(values) // BLOCK_PULSES * BLOCK_PULSES].reshape(-1, BLOCK_PULSES)
        if not len(blocks):
            return 0.0, None, None
        for middle in dict.fromkeys((self._last, 0)):
            scores = self._scores(blocks[:MOST_BLOCKS], middle - REACH_BLOCKS, 2 * REACH_BLOCKS + 1)
            if abs(scores[best := int(np.abs(scores).argmax())]) > SURE_DEVIATIONS:
                self._last = middle - REACH_BLOCKS + best
                return self._match(blocks, self._last), self._last, None
        for slot in range(MOST_SLOTS):
            match = StsChecker(self._key.in_slot(slot))._match(blocks[:MOST_BLOCKS], 0)
            if abs(match) * blocks[:MOST_BLOCKS].size ** 0.5 > SURE_DEVIATIONS:
                return match, 0, slot
        return self._match(blocks, 0), None, None

    def _scores(self, blocks: Floats, first: int, count: int) -> Floats:
        """For each counter from `first` on, in deviations of what a wrong key gives."""
        signs = self._key.signs(first, count + len(blocks) - 1).reshape(-1, BLOCK_PULSES)
        products = blocks.astype(np.float32) @ signs.T.astype(np.float32)
        sums = sum(row[n : n + count] for n, row in enumerate(products))
        return np.asarray(sums / (np.linalg.norm(blocks) + 1e-30))

    def _match(self, blocks: Floats, counter: int) -> float:
        return float(self._scores(blocks, counter, 1)[0] / blocks.size**0.5)
