"""A broad set of scenes, for comparing two detectors."""

import numpy as np
from support import RATE, detector, scene

from rxpipe.blocks.samples import from_complex

SIGNALS = (
    *(
        "fira",
        "dw1000",
        "dw3000",
        "hprf",
        "fira:sync=16:sts=16",
        "dw1000:sync=16:mbps=0.85:bytes=3",
    ),
    *("dw1000:spacing=64:sync=16", "bpm:length=20us", "bpm:length=20us:mbps=6.81"),
    *("bpm:length=200us", "bpm", "bpm:prf=15.6:mbps=6.81"),
)
# None is strong enough to be taken for UWB by itself, which would count as finding every burst.
TROUBLES = (
    *({}, {"noise": "coloured"}, {"ofdm": 0}, {"ofdm": 20}, {"tone": 10}, {"tone": 35, "dc": 20}),
    *({"clicks": 25}, {"noise_bursts": 10}, {"gain_steps": 6}, {"iq_gain": 1, "iq_phase": 5}),
    *({"bits": 8}, {"wifi": 20}, {"wifi": 5, "wifi_width": 320}, {"radar": 25}),
    *(
        {"spurs": 15, "spur_spacing": "110M"},
        {"spurs": 5, "spur_spacing": "23M"},
        {"interleaving": -25},
    ),
)


def broad_scene(seed):
    """0.9 ms, with one of each in turn at -14 to 0 dB, and where its bursts lie."""
    rng = np.random.default_rng(seed)
    options = {"signal": SIGNALS[seed % len(SIGNALS)], **TROUBLES[seed % len(TROUBLES)]}
    start = 0 if rng.random() < 0.3 and "length" not in options["signal"] else rng.uniform(0, 2e-4)
    made = scene(seed=seed, snr=rng.uniform(-14, 0), start=start, period="333us", **options)
    ((sender, _),) = made.transmitters
    bursts = [(at, at + sender.burst_samples) for _, at in sender.bursts(0, 900_000)]
    return from_complex(made.render(0, 900_000)), bursts


def found_bursts(name, x, bursts):
    test = detector(name, RATE)
    starts = np.flatnonzero(test.analyse(x).statistic > test.threshold) * test.geometry.hop_samples
    ends = starts + test.geometry.window_samples
    return {burst for burst in bursts if np.any((ends > burst[0]) & (starts < burst[1]))}
