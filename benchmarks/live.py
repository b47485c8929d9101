"""A live run from the simulated radio, watched by a ZMQ subscriber. Run `make driver` first."""

import argparse
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from common import (
    busy_band,
    free_endpoint,
    machine,
    peak_megabytes,
    print_table,
    scratch,
    ticks,
    troubled,
)

import rxpipe
from rxpipe.blocks.clock import parse_time
from rxpipe.blocks.phy.channels import CHANNEL_CENTERS, SLICE_BELOW, slice_tunings
from rxpipe.blocks.units import parse_number

SLICE_CHANNEL = 2
RADIOS = {"hackrf": {"format": "cs8", "dc": -3}, "bladerf": {"bits": 12, "dc": -20}}
"""For a slice: the simulated radio, and what its front end does to the scene."""


def processor_seconds(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, epilog="Other flags go to `rxpipe detect`."
    )
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--rate", default="1G")
    parser.add_argument(
        "--speed", type=float, default=1, help="play this much faster than the rate"
    )
    parser.add_argument("--snr", default="3")
    parser.add_argument("--quiet", action="store_true", help="one FiRa frame in 10 ms")
    parser.add_argument("--trouble", choices=["spurs", "tone"], help="as the speed benchmark's")
    parser.add_argument("--packet-us", type=float, default=0, help="the driver's time a packet")
    arguments, flags = parser.parse_known_args()
    rate, endpoint = parse_number(arguments.rate), free_endpoint()
    os.environ["SOAPY_SDR_PLUGIN_PATH"] = str(Path(__file__).parents[1] / "build/soapy")
    with scratch() as folder, rxpipe.subscribe(endpoint, timeout=60) as subscription:
        # A few samples more than the period, so that frames meet the windows in every way.
        length = round(0.01 * rate) + 1232
        scene = {"snr": arguments.snr, "rate": rate, "duration": length / rate, "start": 50e-6}
        scene |= {"signal": "fira"} if arguments.quiet else {}
        radio = ""
        if rate < SLICE_BELOW:
            model, center = "hackrf" if rate <= 20e6 else "bladerf", CHANNEL_CENTERS[SLICE_CHANNEL]
            tuning = slice_tunings(center, rate)[0] - center
            scene |= {"freq": center, "tuning_error": tuning, **RADIOS[model]}
            radio = f",like={model},full_scale=32768" if rate <= 61.44e6 else ""
            flags += ["--channel", str(SLICE_CHANNEL)]
        file = busy_band(folder / "scene", period=length / rate, **scene)
        notes = json.loads(file.with_suffix(".sigmf-meta").read_text())["annotations"]
        file = troubled(file, arguments.trouble, length) if arguments.trouble else file
        radio += f",packet_us={arguments.packet_us}"
        source = f"soapy:driver=rxpipe_sim,file={file},speed={arguments.speed}{radio}"
        command = ["detect", source, "-s", arguments.rate, "--publish", endpoint, "--wait-for", "1"]
        child = subprocess.Popen(
            [sys.executable, "-m", "rxpipe", *command, *flags], stdout=subprocess.DEVNULL
        )
        before = ticks()
        delays, found, memory, busy, stopped = [], [], [], [], 0.0
        for message in subscription:
            if isinstance(message, rxpipe.Onset) and message.time:
                delays.append((time.time_ns() - parse_time(message.time)) / 1e6)
            elif isinstance(message, rxpipe.Detection):
                code = message.signal and message.signal.code_index
                found.append((message.start_sample, code, message.frame and message.frame.psdu))
            elif isinstance(message, rxpipe.Status) and not stopped:
                memory.append(peak_megabytes(child.pid))
                busy.append((message.elapsed_s, processor_seconds(child.pid)))
                if message.elapsed_s >= arguments.seconds:
                    stopped = time.perf_counter()
                    child.send_signal(signal.SIGTERM)
            elif isinstance(message, rxpipe.Summary):
                break
        child.wait()
        stolen, spent = np.subtract(ticks(), before)
        stopping = time.perf_counter() - stopped
    assert isinstance(message, rxpipe.Summary)
    total = message.samples_received + message.samples_lost
    turns, firsts = total // length, np.array([note["core:sample_start"] for note in notes])
    sent, with_payload = turns * len(notes), turns * sum("rxpipe:psdu" in note for note in notes)
    heard, named, decoded, others = set(), 0, 0, 0
    for start, code, psdu in found:
        turn, into = divmod(start + round(30e-6 * rate), length)
        index = firsts.searchsorted(into) - 1
        if index < 0 or into > firsts[index] + 250e-6 * rate or (turn, index) in heard:
            others += 1
        elif turn < turns:
            heard.add((turn, index))
            named += code == notes[index]["rxpipe:code_index"]
            decoded += psdu is not None and psdu == notes[index].get("rxpipe:psdu")
    elapsed, used = np.subtract(busy[-1], busy[1])
    rows = {
        "Input, GS/s": f"{total / message.elapsed_s / 1e9:.2f} for {message.elapsed_s:.0f} s",
        "Processor time taken by the hypervisor": f"{stolen / spent:.1%}",
        "Analysed": f"{100 * message.samples_analysed / total:.3f}%",
        "Cores, with the driver's": f"{used / elapsed:.2f}",
        "Gaps": message.gaps,
        "Frames found": f"{len(heard)} of {sent}",
        "Named": f"{named / sent:.2%}",
        "Payloads decoded": f"{decoded} of {with_payload}",
        "Other detections": others,
        "Peak MB, at 3 s and at the end": f"{memory[2]:.0f}, {memory[-1]:.0f}",
        "SIGTERM to exit, s": f"{stopping:.2f}",
    }
    if arguments.speed == 1:
        rows["Sample to onset, ms: median, 99%"] = "{:.1f}, {:.1f}".format(
            *np.percentile(delays, [50, 99])
        )
    print_table([machine(), " ".join(sys.argv[1:])], rows.items())


if __name__ == "__main__":
    main()
