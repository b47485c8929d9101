"""How well emitters are told apart, and what a long log costs.

Every frame of each scene is simulated at 0 dB through its device's own CM1 channel, and received.
"""

import argparse
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from common import machine, peak_megabytes, print_table, scratch

import rxpipe
from rxpipe.blocks.samples import from_complex
from rxpipe.sim.channels import MODELS
from rxpipe.sim.scene import Scene
from rxpipe.sim.settings import SceneSettings
from rxpipe.sim.transmitters import Link

sys.path.insert(0, str(Path(__file__).parents[1] / "tests/lib"))
import ranging_scenes as scenes
from frames import frames_at, in_noise, place_of
from ranging_scenes import CARRIER, RATE


def received(seed: int, seconds: float) -> tuple[scenes.Score, list[float]]:
    """A scene's score, and the errors of its carrier offsets."""
    scene, rng = scenes.random_scene(seed, seconds), np.random.default_rng([seed, 2])
    rays, detections, errors = [MODELS["cm1"].draw(rng) for _ in scene.blocks], [], []
    for seq, sent in enumerate(scene.sent):
        offset = 1e-6 * sent.ppm * CARRIER
        link = Link(RATE, rays=rays[sent.device], carrier_offset=offset, clock_ppm=sent.ppm)
        signal, sender = in_noise(sent.frame, link, 10**6 * seed + seq)
        start, stop = place_of(sender)
        samples = from_complex(0.03 * signal, np.dtype("i2"))
        for found in frames_at(samples, RATE, start, stop, CARRIER)[:1]:
            times = (
                sent.time + (found.received.start - start) / RATE,
                (found.received.end - found.received.start) / RATE,
            )
            detections.append(scenes.detection(seq, *times, found.signal, found.frame))
            errors.append((found.signal.carrier_offset_hz or 0) - offset)
    return scenes.score(scene, detections), errors


def accuracy(count: int, seconds: float) -> None:
    with ProcessPoolExecutor() as pool:
        scores, errors = zip(*pool.map(received, range(count), [seconds] * count), strict=True)
    frames, right, counts, sessions, claims, false_claims, _ = np.sum(scores, axis=0)
    rows = {
        "Frames that went to the right emitter": f"{right / frames:.2%} of {frames:,.0f}",
        "Scenes with the right count of emitters": f"{counts:.0f} of {count}",
        "Scenes with the right sessions": f"{sessions:.0f} of {count}",
        "Wrong, of all that is shown without a doubt": f"{false_claims:.0f} of {claims:.0f}",
        "Worst error of a block time": f"{max(each.block_error for each in scores):.4%}",
        "Deviation of one frame's offset, Hz": f"{np.std(np.concatenate(errors)):.0f}",
    }
    print_table(["", f"Scenes of {seconds:g} s"], rows.items())


def replies(count: int) -> None:
    """One exchange a draw, with a reply of 1.5 ms and crystals up to 20 ppm off."""
    rows = []
    for multipath in ("none", "cm1"):
        errors = []
        for seed in range(count):
            first, second = np.random.default_rng(seed).uniform(-20, 20, 2)
            options = {"signal": f"twr:reply=1.5ms:ppm={second - first}", "snr": 0, "seed": seed}
            options |= {"clock_ppm": first, "carrier_offset": 1e-6 * first * CARRIER}
            scene = Scene(SceneSettings.parse(options | {"multipath": multipath}))
            (session,) = rxpipe.report(scene.render(0, 3_380_000), RATE, freq=CARRIER).sessions
            errors += [abs((each.own_clock_s or 0) - 1.5e-3) for each in session.replies]
        rows.append([multipath, *(f"{1e9 * e:.2f}" for e in np.quantile(errors, [0.5, 0.9, 1]))])
    print_table(["Error of a reply time, ns", "Median", "90%", "Worst"], rows)


def write_log(path: Path, count: int, kind: str) -> None:
    scene = next(s for n in range(99) if len((s := scenes.random_scene(n, 60.0)).blocks) == 8)
    minute, rng = list(scenes.modelled(scene.sent)), np.random.default_rng(0)
    with path.open("wb") as file:
        for seq in range(count):
            turn, each = divmod(seq, len(minute))
            found = minute[each]
            assert found.signal and found.frame
            when = found.start_sample / RATE + 60.5 * turn
            if kind == "random addresses":
                found.frame.mac = rxpipe.Mac(type="data", src=rng.bytes(8).hex())
            elif kind == "random times and offsets":
                when, found.frame.mac = 0.01 * (seq + rng.random()), None
                found.signal.carrier_offset_hz = rng.uniform(-160e3, 160e3)
            line = scenes.detection(seq, when, found.duration_s, found.signal, found.frame)
            file.write(line.to_json() + b"\n")


def cost() -> None:
    cases = [("8 devices", 250_000), ("8 devices", 10**6)]
    cases += [("random addresses", 10**6), ("random times and offsets", 10**6)]
    rows = []
    with scratch() as folder:
        for kind, count in cases:
            write_log(path := folder / "log.jsonl", count, kind)
            command = [sys.executable, "-m", "rxpipe", "report", path, "--html", folder / "x.html"]
            began = time.perf_counter()
            child = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
            megabytes = 0.0
            while child.poll() is None:
                megabytes = max(megabytes, peak_megabytes(child.pid))
                time.sleep(0.05)
            assert child.returncode == 0
            seconds = time.perf_counter() - began
            rows.append([kind, f"{count:,}", f"{seconds:.1f}", f"{megabytes:.0f}"])
    print_table([machine(), "Detections", "Seconds", "Peak MB"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("accuracy", "replies", "cost"))
    parser.add_argument("--scenes", type=int, default=50)
    parser.add_argument("--seconds", type=float, default=5.0)
    arguments = parser.parse_args()
    if arguments.only in (None, "cost"):
        cost()
    if arguments.only in (None, "replies"):
        replies(arguments.scenes)
    if arguments.only in (None, "accuracy"):
        accuracy(arguments.scenes, arguments.seconds)


if __name__ == "__main__":
    main()
