"""The spectrum messages that a monitor draws."""

import numpy as np

from rxpipe.blocks.detectors.base import Detector
from rxpipe.blocks.kernels.spectra import power_spectrum
from rxpipe.blocks.messages import Spectrum
from rxpipe.blocks.samples import Floats, Record, to_complex
from rxpipe.blocks.sources.base import Source
from rxpipe.engine.sender import MessageSender
from rxpipe.engine.timeline import Timeline

BINS = 256
SAMPLES = 8192


class SpectrumReporter:
    """The spectrum is that of the best window, so that a short frame shows in a slow waterfall."""

    def __init__(self, source: Source, detector: Detector, sender: MessageSender) -> None:
        self._source, self._detector, self._sender = source, detector, sender
        self._statistic = -np.inf

    def watch(self, window: Record, strengths: Floats) -> None:
        """Call it before the window's samples are released."""
        if window["statistic"] > self._statistic:
            start, self._statistic = int(window["start"]), float(window["statistic"])
            stop = start + self._detector.geometry.span_samples
            self._best = start, self._source.view(start, stop).copy(), strengths.astype(float)

    def send(self, timeline: Timeline) -> None:
        """Of the best window since the last call, if there was one."""
        if self._statistic == -np.inf:
            return
        start, samples, strengths = self._best
        strengths = self._detector.strengths_to_show(samples, strengths)
        power = (
            power_spectrum(to_complex(samples[:SAMPLES, :: (-1) ** timeline.mirrored]), BINS)
            / self._source.scale**2
        )
        self._sender.send(
            Spectrum,
            start_sample=timeline.index(start),
            rate=self._source.rate,
            center_freq=timeline.center_freq,
            power_dbfs=np.round(10 * np.log10(np.maximum(power, 1e-30)), 1).tolist(),
            statistic=self._statistic,
            threshold=self._detector.threshold,
            features=dict(zip(self._detector.parts, np.round(strengths, 2).tolist(), strict=True)),
        )
        self._statistic = -np.inf
