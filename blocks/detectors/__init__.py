"""The detectors, by name. To add one, write its file and add its line here."""

from collections.abc import Callable
from functools import partial

from rxpipe.blocks.detectors.base import Detector, Spec
from rxpipe.blocks.detectors.dandawate import ARRANGEMENTS, Dandawate

DETECTORS: dict[str, Callable[[Spec], Detector]] = {
    **{name: partial(Dandawate, name) for name in ARRANGEMENTS},
}
