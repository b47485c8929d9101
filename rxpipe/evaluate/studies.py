"""The studies: one for each of the paper's result figures, and some of the product's own."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from rxpipe.evaluate.panels import Axes, CafProfile, Calibration, Panel, PdAgainstLevel, Roc
from rxpipe.evaluate.trials import Experiment, Options

SNRS = tuple(range(-14, 5, 2))
WIDE_SNRS = tuple(range(-12, 13, 3))
COMPARED = ("prop1", "prop2", "sum-dg", "ad-hoc")
ENERGY: Options = {"detector": "energy", "noise_dbfs": 0}
NO_UWB = {"signal": "none"}
# The paper meets OFDM with conjugate features, and with a long L_n for the ad hoc test.
CONJUGATE: Options = {"conjugate": True, "noise_lags": 30}


def tests(
    names: Iterable[str], sets: Iterable[str] = ("omega1",), **more: Any
) -> dict[str, Options]:
    return {
        f"{name}, {chosen}": {"detector": name, "features": chosen, **more}
        for chosen in sets
        for name in names
    }


def pd(title: str, *arguments: Any, **more: Any) -> Panel:
    return PdAgainstLevel(title, [Experiment(*arguments, **more)])


def roc(title: str, *arguments: Any, **more: Any) -> Panel:
    present = Experiment(*arguments, **more)
    return Roc(title, [present, replace(present, scene={**present.scene, **NO_UWB})])


def _uncertain(levels: tuple[float, ...], scene: Options) -> list[Experiment]:
    return [
        Experiment({f"{name}, +-{error:g} dB": test}, levels, scene, uncertainty_db=error)
        for name, test, errors in [
            ("energy", ENERGY, (0, 0.5, 1, 2)),
            ("prop1", {"detector": "prop1"}, (2,)),
        ]
        for error in errors
    ]


_ESTIMATORS = {
    f"{name}, {estimator}, {threshold}": {
        "detector": name,
        "estimator": estimator,
        "threshold": threshold,
    }
    for name in ("prop1", "prop2")
    for estimator, threshold in [
        ("periodogram", "asymptotic"),
        ("blocks", "asymptotic"),
        ("blocks", "exact"),
    ]
}
_BEYOND = tests(["coherence"], ["omega1", "hrp"]) | tests(["prop1", "sum-dg"])
FFT_STEPS = (0.35, 0.5, 0.7, 0.86)
_TWO_SETS = ("omega1", "omega2")

STUDIES: dict[str, list[Panel]] = {
    "caf": [
        CafProfile("No multipath", {"multipath": "none"}),
        CafProfile("CM1", {}),
        CafProfile("CM1, conjugate", {}, conjugate=True),
    ],
    "window": [
        pd(f"Window of {window}", tests(COMPARED[:3], _TWO_SETS, window=window), SNRS)
        for window in ("5us", "10us", "20us")
    ],
    "dg": [
        pd(chosen, tests(("dg", "sum-dg", "max-dg"), [chosen]), (-20, -17, *SNRS))
        for chosen in ("omega1", "omega2", "omega3")
    ],
    "uncertainty": [
        PdAgainstLevel("With UWB", _uncertain(tuple(range(-24, 3, 2)), {})),
        PdAgainstLevel(
            "Without UWB", _uncertain((-24, 2), NO_UWB), Axes("SNR, dB", "Pfa, nominally 0.01")
        ),
    ],
    "coloured": [pd("Coloured noise", tests(COMPARED, _TWO_SETS), SNRS, noise="coloured")],
    "roc": [
        roc(f"{noise.title()} noise, SNR {snr} dB", tests(COMPARED), (snr,), noise=noise)
        for noise in ("white", "coloured")
        for snr in (-6, -2, 2)
    ],
    "pfa": [
        Calibration(
            f"OFDM at INR {inr} dB",
            [Experiment(tests(COMPARED, **CONJUGATE), (inr,), {**NO_UWB, "ofdm": 0})],
        )
        for inr in (-20, 0, 20)
    ],
    "ofdm": [
        pd(
            f"OFDM at SIR -5 dB, {noise} noise",
            tests(COMPARED, _TWO_SETS, **CONJUGATE) | {"energy": ENERGY},
            WIDE_SNRS,
            {"ofdm": 5},
            noise,
        )
        for noise in ("white", "coloured")
    ],
    "ofdm-roc": [
        roc(f"SIR {sir} dB, SNR {snr} dB", tests(COMPARED, **CONJUGATE), (snr,), {"ofdm": -sir})
        for sir in (-5, 0)
        for snr in (-5, 0)
    ],
    "coherence": [
        pd("White noise", _BEYOND, tuple(range(-15, -1))),
        pd("OFDM at SIR -20 dB", _BEYOND, tuple(range(-14, 1, 2)), {"ofdm": 20}),
        pd(
            "hrp, by FFT step",
            {f"step {step}": {"features": "hrp", "fft_step": step} for step in FFT_STEPS},
            tuple(range(-14, -5)),
        ),
    ],
    "estimators": [
        pd("White noise", _ESTIMATORS, SNRS[1:7]),
        pd("OFDM at SIR -5 dB", _ESTIMATORS, SNRS[2:], {"ofdm": 5}),
    ],
}
