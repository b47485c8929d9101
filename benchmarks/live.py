"""A live run from the simulated radio, watched by a ZMQ subscriber. Run `make driver` first."""

import argparse
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from common import free_endpoint, machine, peak_megabytes, print_table, scratch, simulate, ticks

import rxpipe
from rxpipe.blocks.clock import parse_time
from rxpipe.blocks.units import parse_number

BURST_AT = 100e-6


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, epilog="Other flags go to `rxpipe detect`."
    )
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--rate", default="1G")
    parser.add_argument(
        "--speed", type=float, default=1, help="play this much faster than the rate"
    )
    parser.add_argument("--signal", default="fira")
    parser.add_argument("--snr", default="0")
    parser.add_argument("--period", type=float, default=0.01, help="seconds between bursts")
    arguments, flags = parser.parse_known_args()
    rate, endpoint = parse_number(arguments.rate), free_endpoint()
    os.environ["SOAPY_SDR_PLUGIN_PATH"] = str(Path(__file__).parents[1] / "build/soapy")
    with scratch() as folder, rxpipe.subscribe(endpoint, timeout=60) as subscription:
        scene = {"signal": arguments.signal, "snr": arguments.snr, "start": BURST_AT, "rate": rate}
        # A few samples more than the period, so that bursts meet the windows in every way.
        length = round(arguments.period * rate) + 1232
        file = simulate(folder / "scene", duration=400e-6, period=1, **scene)
        source = (
            f"soapy:driver=rxpipe_sim,file={file},period={length / rate},speed={arguments.speed}"
        )
        command = ["detect", source, "-s", arguments.rate, "--publish", endpoint, "--wait-for", "1"]
        child = subprocess.Popen(
            [sys.executable, "-m", "rxpipe", *command, *flags], stdout=subprocess.DEVNULL
        )
        before = ticks()
        delays, starts, memory, stopped = [], [], [], 0.0
        for message in subscription:
            if isinstance(message, rxpipe.Onset) and message.time:
                delays.append((time.time_ns() - parse_time(message.time)) / 1e6)
                starts.append(message.start_sample)
            elif isinstance(message, rxpipe.Status) and not stopped:
                memory.append(peak_megabytes(child.pid))
                if message.elapsed_s >= arguments.seconds:
                    stopped = time.perf_counter()
                    child.send_signal(signal.SIGTERM)
            elif isinstance(message, rxpipe.Summary):
                break
        child.wait()
        stolen, spent = np.subtract(ticks(), before)
        stopping = time.perf_counter() - stopped
    assert isinstance(message, rxpipe.Summary)
    first = length // 2 + BURST_AT * rate
    total = message.samples_received + message.samples_lost
    sent = int((total - first - 150e-6 * rate) // length) + 1
    numbers, into = np.divmod(np.array(starts) - first + 15e-6 * rate, length)
    on_time = into < 200e-6 * rate
    rows = {
        "Input, GS/s": f"{total / message.elapsed_s / 1e9:.2f} for {message.elapsed_s:.0f} s",
        "Processor time taken by the hypervisor": f"{stolen / spent:.1%}",
        "Analysed": f"{100 * message.samples_analysed / total:.3f}%",
        "Gaps": message.gaps,
        "Bursts found": f"{len(set(numbers[on_time & (numbers < sent)]))} of {sent}",
        "Other events": int(np.sum(~on_time)),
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
