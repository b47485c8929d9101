"""How weak a frame each detector finds, with the default Pfa. --plot draws Pd against SNR.

RXPIPE_TEST_DATA must name the folder of third-party recordings.
"""

import argparse
import os
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from common import TONES_DB, print_table, tones_of

import rxpipe
from rxpipe.blocks.samples import Samples, from_complex
from rxpipe.inspect.figure import new_figure
from rxpipe.sim.frames import PRESETS, Frame
from rxpipe.sim.neighbours import Wifi

sys.path.insert(0, str(Path(__file__).parents[1] / "tests/lib"))
import third_party as real
from frames import frames_at, in_noise, place_of
from scenes import broad_scene, found_bursts
from support import detector, noise, scene

DATA = Path(os.environ["RXPIPE_TEST_DATA"])
Rows = Iterator[list[object]]
Trial = Callable[[float], bool]


def scene_at(
    frame: Frame, seed: int, rate: float, trouble: str
) -> tuple[Callable[[float], Samples], tuple[float, float]]:
    """One frame through a measured channel and up to 20 ppm off, at any SNR. Also its place."""
    rng = np.random.default_rng(seed)
    link = real.measured_link(DATA, rng.integers(360), 0, rate, rng.uniform(-20, 20))
    both, sender = in_noise(frame, link, seed, lead=rng.uniform(70e-6, 120e-6))
    clean, rest = np.zeros_like(both), noise(len(both), seed)
    sender.apply(clean, 0)
    if trouble in TONES_DB:
        for tone in tones_of(trouble, 1, rng.uniform(-0.25, 0.25, 3).tolist()):
            tone.apply(rest, 0)
    if trouble == "wifi":  # Its packets, end to end, so that no frame escapes them.
        width, offset = (160, 160e6) if rate > 400e6 else (20, rate / 2)
        wifi = Wifi(100, rate, seed, width, rng.uniform(-offset, offset))
        rest += wifi.back_to_back(len(rest))

    def samples_at(snr: float) -> Samples:
        """As cs16 with the noise at -40 dBFS."""
        return from_complex((rest + np.float32(10 ** (snr / 20)) * clean) / 100, np.dtype("i2"))

    return samples_at, place_of(sender)


def trial(name: str, frame: Frame, seed: int, rate: float = 1e9, trouble: str = "") -> Trial:
    """Whether that frame is found at an SNR."""
    samples_at, place = scene_at(frame, seed, rate, trouble)

    def found(snr: float) -> bool:
        x = samples_at(snr)
        if name == "decoding":
            return any(f.frame and f.frame.fcs_ok for f in frames_at(x, rate, *place))
        test = detector(name, rate)
        return bool(np.any(test.analyse(x).statistic > test.threshold))

    return found


def weakest(found: Trial) -> float:
    """The SNR from which one draw is found, to 0.1 dB."""
    low, high = -30.0, 21.2
    while high - low > 0.11:
        low, high = (low, middle) if found(middle := (low + high) / 2) else (middle, high)
    return high


def thresholds(draws: int, name: str, frame: Frame, **options: object) -> list[float]:
    return sorted(weakest(trial(name, frame, seed, **options)) for seed in range(draws))


def presets(draws: int) -> Rows:
    """The SNR for Pd 0.9."""
    names, fira = ("coherence", "auto", "preamble"), PRESETS["fira"]
    yield ["Frame", *(f"`{name}`" for name in names)]
    cases = [(f"`{name}`", frame, {}) for name, frame in PRESETS.items() if "long" not in name]
    cases += [
        ("`dw1000-long`, 1 byte", replace(PRESETS["dw1000-long"], bytes=1), {}),
        ("`fira` under 160 MHz of Wi-Fi at 20 dB", fira, {"trouble": "wifi"}),
        ("`fira` with DC at -10 dB and three spurs at -13 dB", fira, {"trouble": "spurs"}),
        ("`fira` with a tone at 16 dB", fira, {"trouble": "tone"}),
        ("`fira` at 500 MS/s", fira, {"rate": 500e6}),
        ("`fira` at 61.44 MS/s, in-band", fira, {"rate": 61.44e6}),
        ("`fira` at 20 MS/s, in-band", fira, {"rate": 20e6}),
    ]
    for label, frame, options in cases:
        count = draws // 8 if "long" in label else draws
        levels = (np.quantile(thresholds(count, name, frame, **options), 0.9) for name in names)
        yield [label, *(f"{level:.1f}" for level in levels)]


def real_frame(draws: int) -> Rows:
    yield ["SNR, dB", "Decoded, as one detection"]
    for snr in (-17, -18, -19):
        runs = [
            list(rxpipe.detect(real.dw1000(DATA, real.RATE, snr, s), real.RATE))
            for s in range(draws)
        ]
        good = sum(len(run) == 1 and bool(run[0].frame and run[0].frame.fcs_ok) for run in runs)
        yield [snr, f"{good} of {draws}"]


def broad(draws: int) -> Rows:
    yield ["Bursts sent", "`coherence` finds", "`auto` finds of those", "`auto` finds in all"]
    counts: Counter[str] = Counter()
    for seed in range(6 * draws):
        x, bursts = broad_scene(seed)
        theirs, ours = (found_bursts(name, x, bursts) for name in ("coherence", "auto"))
        counts.update(sent=len(bursts), theirs=len(theirs), both=len(theirs & ours), ours=len(ours))
    yield [counts[name] for name in ("sent", "theirs", "both", "ours")]


def wifi(draws: int) -> Rows:
    """Detections in 5 packets a draw, at levels from 0 to 35 dB."""
    yield ["Wi-Fi, MHz", "MS/s", "Packets", "Detections"]
    kinds = [(mhz, 998.4e6) for mhz in (20, 40, 80, 160, 320)]
    for mhz, rate in [*kinds, (20, 20e6), (20, 61.44e6), (20, 200e6), (160, 61.44e6)]:
        found = 0
        for seed, level in enumerate(np.linspace(0, 35, draws // 2)):
            offset = np.random.default_rng(seed).uniform(-0.5, 0.5) * max(
                0, min(rate, 480e6) - mhz * 1e6
            )
            made = scene(
                signal="none", rate=rate, wifi=level, wifi_width=mhz, wifi_offset=offset, seed=seed
            )
            found += len(
                list(rxpipe.detect(made.render(0, round(10 * Wifi.SLOT_SECONDS * rate)), rate))
            )
        yield [mhz, f"{rate / 1e6:g}", 10 * (draws // 2), found]


def plot(draws: int, path: Path) -> None:
    figure, frame = new_figure(7.5, 4.2), replace(PRESETS["fira"], sp=0)
    axes = figure.subplots()
    labels = {
        "prop1": "the paper's prop1",
        "auto": "auto, the default",
        "decoding": "decoding, given the place",
    }
    for name in ("prop1", "coherence", "auto", "preamble", "decoding"):
        levels = thresholds(draws, name, frame)
        style = "k--" if name == "decoding" else "-"
        axes.plot(
            [-30, *levels, 22],
            [0, *np.arange(1, draws + 1) / draws, 1],
            style,
            label=labels.get(name, name),
        )
    title = "64 SYNC symbols and 12 bytes, measured channels, 1 GS/s, Pfa 1e-9"
    axes.set(xlabel="SNR, dB", ylabel="Pd", xlim=(-29, 8), title=title)
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")
    figure.savefig(path)


def main() -> None:
    tables = {table.__name__: table for table in (presets, real_frame, broad, wifi)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="*", choices=tables, default=list(tables))
    parser.add_argument("--draws", type=int, default=200)
    parser.add_argument("--plot", type=Path, metavar="PNG")
    arguments = parser.parse_args()
    for name in arguments.only:
        rows = tables[name](arguments.draws)
        print_table(list(map(str, next(rows))), rows)
    if arguments.plot:
        plot(arguments.draws, arguments.plot)


if __name__ == "__main__":
    main()
