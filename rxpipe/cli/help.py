"""--help: the options in groups, the everyday ones first, and examples for each command."""

from typing import Any

from typer.core import TyperCommand

GROUPS = {
    "Input": "format variable rx_channel swap_iq duration realtime config",
    "Radios": "dwell converter antenna bandwidth clock_source time_source stream_args",
    "Streams": "tags key item_size stall_timeout exit_on_stall",
    "More outputs": "rotate pcap_all publish_pmt annotate capture capture_quota capture_lead "
    "wait_for windows sensor identify decode cir",
    "Detector": "detector pfa hold",
    "The coherence detector, and the paper's": "features cycles lags conjugate max_ppm window hop "
    "estimator threshold fft_step noise_lags noise_dbfs",
    "Speed": "threads scheduler chunk_samples",
}
SCENE_GROUPS = {
    "Transmitters": "start period gap multipath pulse pulse_width precursor amplitude_noise "
    "carrier_offset clock_ppm sts_key sts_iv",
    "Noise and other signals": "noise noise_dbfs ofdm ofdm_offset tone tone_offset wifi wifi_width "
    "wifi_offset radar spurs spur_spacing clicks noise_bursts",
    "Faults of the receiver": "interleaving dc gain_steps gain_step gain_step_at phase_noise "
    "tuning_error iq_gain iq_phase clip bits",
}
FEWEST_GROUPED = 12
EXAMPLES = {
    "demo": ["", "--monitor"],
    "detect": [
        "recordings/demo",
        "capture.cs16 -s 998.4M --filter 'src=4556' --bytes",
        "soapy:driver=hackrf -s 20M --channel 5",
        "last-night.jsonl --pcap last-night.pcapng",
    ],
    "report": ["recordings/exchange --html report.html", "recordings/faults --csv frames.csv"],
    "measure": ["recordings/exchange --html bench.html", "recordings/exchange --check"],
    "listen": ["tcp://127.0.0.1:5556 --filter 'snr>5'"],
    "monitor": ["tcp://127.0.0.1:5556", "recordings/exchange"],
    "wireshark": ["--install"],
    "simulate": ["scene --signal fira,twr --snr 3 --duration 5ms"],
    "inspect": ["recordings/demo --plot"],
    "evaluate": ["coherence --trials 200"],
    "devices": ["driver=hackrf"],
    "bench": [""],
}


class GroupedCommand(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        params = self.get_params(ctx)
        groups = SCENE_GROUPS if self.name == "simulate" else GROUPS
        groups = groups if len(params) >= FEWEST_GROUPED else {}
        homes = {name: title for title, names in groups.items() for name in names.split()}
        sections: dict[str, list[tuple[str, str]]] = {
            t: [] for t in ("Arguments", "Options", *groups)
        }
        for each in params:
            text = getattr(each, "help", None) or ""
            if each.param_type_name == "argument":
                sections["Arguments"].append((each.metavar or str(each.name).upper(), text))
            elif record := each.get_help_record(ctx):
                # Only a switch that is on by default needs its opposite shown.
                flags = record[0] if "Default: on" in text else record[0].partition(" / ")[0]
                sections[homes.get(each.name or "", "Options")].append((flags, record[1]))
        for title, rows in sections.items():
            if rows:
                with formatter.section(title):
                    formatter.write_dl(rows, col_max=22)

    def format_help_text(self, ctx: Any, formatter: Any) -> None:
        super().format_help_text(ctx, formatter)
        with formatter.section("Examples"):
            for example in EXAMPLES[self.name or ""]:
                formatter.write(f"  rxpipe {self.name} {example}".rstrip() + "\n")
