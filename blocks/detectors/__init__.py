"""The detectors, by name. To add one, write its file and add its line here."""

from collections.abc import Callable
from functools import partial

from rxpipe.blocks.detectors.auto.detector import Auto
from rxpipe.blocks.detectors.base import Detector, Spec
from rxpipe.blocks.detectors.coherence import Coherence
from rxpipe.blocks.detectors.paper.ad_hoc import AdHoc
from rxpipe.blocks.detectors.paper.dandawate import ARRANGEMENTS, Dandawate
from rxpipe.blocks.detectors.paper.energy import Energy
from rxpipe.blocks.detectors.preamble import Preamble

DETECTORS: dict[str, Callable[[Spec], Detector]] = {
    "auto": Auto,
    "preamble": Preamble,
    "coherence": Coherence,
    **{name: partial(Dandawate, name) for name in ARRANGEMENTS},
    "ad-hoc": AdHoc,
    "energy": Energy,
}
