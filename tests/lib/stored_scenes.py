"""A varied set of scenes, and what the receiver says of them, to compare one version with another.

`python tests/lib/stored_scenes.py` prints the lines of tests/rxpipe/engine/stored_scenes.jsonl.
"""

import json
import logging

import pytest
from support import of, run, scene

_MIXED = "fira,dw3000:bytes=30,dw1000,hprf,dw1000:spacing=64:sync=64"
SCENES = {
    "busy": ({"signal": _MIXED, "snr": 3, "duration": "4.5ms", "period": "2.2ms"}, {}),
    "strong": ({"signal": _MIXED, "snr": 25, "noise_dbfs": -45, "period": "2.2ms"}, {}),
    "weak": ({"signal": "fira,dw3000,dw1000,hprf", "snr": -14, "duration": "4.5ms"}, {}),
    "back to back": ({"signal": "fira,dw3000,fira:sp=0,dw3000:code=11", "gap": "3us"}, {}),
    "overlapping": ({"signal": "dw3000,dw3000:code=11", "snr": "15,3", "gap": "-120us"}, {}),
    "overlapping on one code": ({"signal": "fira,fira:sp=0", "snr": "4,16", "gap": "-60us"}, {}),
    "long": ({"signal": "dw1000-long", "duration": "9ms", "period": "1s", "rate": "500M"}, {}),
    "long and weak": ({"signal": "dw1000-long", "snr": -17, "duration": "6ms", "period": "1s"}, {}),
    "no preamble": ({"signal": "bpm:length=100us,fira,bpm:prf=15.6:mbps=6.81:length=300us"}, {}),
    "endless": ({"signal": "bpm", "snr": -3, "duration": "5ms"}, {}),
    "wi-fi": ({"signal": "fira,dw3000", "wifi": 20, "wifi_offset": "90M", "snr": 0}, {}),
    "spurs": ({"signal": "fira,dw3000", "spurs": 0, "dc": 5, "tone": 10, "snr": -5}, {}),
    "clipped": ({"signal": "fira,dw3000", "snr": 30, "clip": -6}, {}),
    "ranging": ({"signal": "twr:reply=230us", "rate": "491.52M", "snr": 0}, {}),
    "coherence": ({"signal": _MIXED, "period": "2.2ms"}, {"detector": "coherence"}),
    "coherence, long": (
        {"signal": "dw1000-long", "duration": "6ms", "period": "1s"},
        {"detector": "coherence"},
    ),
    "preamble": ({"signal": "fira,dw3000", "snr": -16}, {"detector": "preamble"}),
    "the paper's": ({"signal": "bpm:length=100us,dw3000:mbps=27.24"}, {"detector": "prop1"}),
    "unidentified": ({"signal": "fira,dw3000,dw1000"}, {"identify": False}),
    "hackrf": (
        {"signal": _MIXED, "rate": "20M", "tuning_error": "-124.8M", "snr": 10, "duration": "9ms"},
        {},
    ),
    "bladerf": (
        {"signal": _MIXED, "rate": "61.44M", "tuning_error": "90M", "snr": -2, "duration": "9ms"},
        {},
    ),
}


def summary_of(name):
    """For each detection: its edges and RMARKER in microseconds, its levels, and what it is."""
    options, settings = SCENES[name]
    made = scene(**{"duration": "2.2ms", "carrier_offset": "40k", "clock_ppm": 5} | options)
    rate, freq = made.settings.rate, made.settings.tuned_freq
    samples = made.render(0, round(made.settings.duration * rate))
    rows = []
    for found in of("detection", run(samples, rate, freq=freq, **settings)):
        start, frame, signal = 1e6 * found.start_sample / rate, found.frame, found.signal
        kind = signal and [signal.code_index, signal.sfd, signal.sts_packet, signal.fields]
        rows.append(
            {
                "event": found.event,
                "edges": [round(start, 2), round(1e6 * found.end_sample / rate, 2)],
                "rmarker": frame and round(start + 1e6 * frame.rmarker_offset_s, 5),
                "levels": [found.power_dbfs, signal and signal.snr_db],
                "kind": kind,
                "psdu": frame and frame.fcs_ok and frame.psdu,
            }
        )
    return rows


def assert_alike(found, stored):
    assert len(found) == len(stored) > 0
    for new, old in zip(found, stored, strict=True):
        assert (new["kind"], new["psdu"]) == (old["kind"], old["psdu"])
        # Without a frame, the edges are those of the windows that happened to be tested.
        assert new["edges"] == pytest.approx(old["edges"], abs=0.02 if old["rmarker"] else 11)
        assert new["rmarker"] == pytest.approx(old["rmarker"], abs=1e-3)
        assert new["levels"] == pytest.approx(old["levels"], abs=0.7)


if __name__ == "__main__":
    logging.disable()
    for each in SCENES:
        print(json.dumps({"scene": each, "detections": summary_of(each)}))
