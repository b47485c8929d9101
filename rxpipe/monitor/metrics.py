"""The monitor's state for Prometheus. Counters are the receiver's own, and restart with it."""

from collections.abc import Callable, Iterator

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from rxpipe.emitters.findings import KINDS
from rxpipe.monitor.state import Sensor, State

COUNTERS = {
    "samples_received": "Samples that arrived.",
    "samples_analysed": "Samples that a window read.",
    "samples_skipped": "Samples that arrived and that no window read.",
    "samples_lost": "Samples known never to have arrived.",
    "windows": "Windows tested.",
    "windows_detected": "Windows above the threshold.",
    "detections": "Detection messages.",
    "frames_skipped": "Events that there was no time to analyse.",
    "frames_decoded": "Frames with a valid FCS.",
    "gaps": "Gap messages.",
    "messages_refused": "Messages of a sample stream that could not be read.",
}
GAUGES: dict[str, tuple[str, Callable[[Sensor], float | None]]] = {
    "silence_seconds": ("Time since the last message.", lambda s: s.silence),
    "sample_rate_hertz": ("The sample rate.", lambda s: s.setup.rate if s.setup else None),
    "ring_fill_ratio": (
        "The share of the ring that waits.",
        lambda s: s.status.ring_fill if s.status else None,
    ),
    "noise_dbfs": ("The median window power.", lambda s: s.status.noise_dbfs if s.status else None),
    "emitters": ("Devices heard in this run.", lambda s: s.count("emitters")),
    "ranging_sessions": ("Ranging sessions heard in this run.", lambda s: s.count("sessions")),
    "ranging_rounds": ("Rounds heard in this run.", lambda s: sum(e.rounds for e in s.sessions())),
    "ranging_rounds_complete": (
        "Those of them in which nothing went wrong.",
        lambda s: sum(each.rounds_complete for each in s.sessions()),
    ),
    "clipping_ratio": (
        "The share of clipped samples.",
        lambda s: s.status.clipping if s.status else None,
    ),
}


class StateCollector(Collector):
    def __init__(self, state: State) -> None:
        self._state = state

    def collect(self) -> list[Metric]:
        with self._state.lock:
            return list(self._metrics())

    def _metrics(self) -> Iterator[Metric]:
        state, labels = self._state, ["sensor", "endpoint"]
        for name, meaning in COUNTERS.items():
            counter = CounterMetricFamily(f"rxpipe_{name}", meaning, labels=labels)
            for key, sensor in state.sensors.items():
                if sensor.totals:
                    counter.add_metric(key, getattr(sensor.totals, name))
            yield counter
        for name, (meaning, read) in GAUGES.items():
            gauge = GaugeMetricFamily(f"rxpipe_{name}", meaning, labels=labels)
            for key, sensor in state.sensors.items():
                if (value := read(sensor)) is not None:
                    gauge.add_metric(key, value)
            yield gauge
        meaning = "Rounds of this run with a finding of each kind."
        gauge = GaugeMetricFamily("rxpipe_ranging_findings", meaning, labels=[*labels, "kind"])
        for key, sensor in state.sensors.items():
            found = [finding for each in sensor.sessions() for finding in each.findings]
            for kind in KINDS:
                gauge.add_metric([*key, kind], sum(f.count for f in found if f.kind == kind))
        yield gauge
        for name, counts in (("malformed", state.malformed), ("missed", state.missed)):
            counter = CounterMetricFamily(
                f"rxpipe_monitor_{name}", f"Messages {name}.", labels=["endpoint"]
            )
            for endpoint in state.endpoints:
                counter.add_metric([endpoint], counts[endpoint])
            yield counter
