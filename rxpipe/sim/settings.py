"""Every option of `simulate`."""

from dataclasses import dataclass

from rxpipe.blocks.units import parse_seconds
from rxpipe.settings.options import Options, choice, list_of, option, period, text, whole, within

_DB = within(-100, 100)
_OFFSET = within(-1e11, 1e11)


@dataclass(frozen=True)
class SceneSettings(Options):
    rate: float = option("998.4M", within(1e6, 1e11), "S/s", "Sample rate.", "-s")
    freq: float = option(
        "7987.2M", within(0, 1e12), "HZ", "Centre frequency, for the metadata.", "-f"
    )
    format: str = option("cs16", text, "TYPE", "Sample type: cs8, cu8, cs16 or cf32.")
    duration: float = option("2ms", period, "TIME", "Length of the recording.")
    seed: int = option(0, whole(0, 2**63), "N", "The same seed gives the same samples.")

    signal: tuple[str, ...] = option(
        "dw3000",
        list_of(text),
        "NAME,..",
        "Transmitters, which take turns: dw1000, dw1000-long, dw3000, fira or hprf, with changes "
        "like fira:code=11:sp=1:src=0a0b:payload=c0ffee; the ranging rounds twr, fira-ranging "
        "and ccc-ranging, like twr:reply=500us or fira-ranging:responders=3:slot=1ms:block=100ms; "
        "bpm, the paper's signal, like bpm:prf=15.6:mbps=6.81:length=140us; or "
        "none.",
    )
    snr: tuple[float, ...] = option(
        "5", list_of(_DB), "DB,..", "Signal over noise in the whole band, for all or for each."
    )
    start: float | None = option(
        None,
        within(0, 1e9, parse_seconds),
        "TIME",
        "When the first one sends. Default: 100us, or 0 for an endless signal.",
    )
    period: float | None = option(
        None, period, "TIME", "How often each one sends. Default: 1ms, or as their lengths need."
    )
    gap: float | None = option(
        None,
        within(-1, 1, parse_seconds),
        "TIME",
        "From the end of one transmitter's turn to the start of the next. Below 0 they overlap.",
    )
    multipath: str = option(
        "cm1",
        choice("none", "cm1", "cm2", "cm3", "cm5", "cm6"),
        "MODEL",
        "none, or the 802.15.4a channel model cm1, cm2, cm3, cm5 or cm6.",
    )
    pulse: str = option(
        "butterworth",
        choice("butterworth", "rrc", "ch4", "ch7", "ch11", "ch15"),
        "SHAPE",
        "butterworth, rrc, or the wide pulse of a channel: ch4, ch7, ch11 or ch15.",
    )
    pulse_width: float = option(1, within(0.25, 4), "TIMES", "Stretch the pulse in time.")
    precursor: float = option(0, within(-1, 1), "SIZE", "Add a copy of the pulse, 4 ns early.")
    amplitude_noise: float = option(0, within(0, 1), "SHARE", "The RMS error of a pulse's size.")
    sts_key: str | None = option(None, str, "HEX", "Send the STS of this key. Default: random.")
    sts_iv: str | None = option(None, str, "HEX", "Its IV. Each transmitter counts on from there.")
    carrier_offset: float = option(0, _OFFSET, "HZ", "The transmitters' carrier, from the centre.")
    clock_ppm: float = option(0, within(-1000, 1000), "PPM", "The error of their chip clock.")

    noise: str = option(
        "white", choice("white", "coloured", "none"), "KIND", "white, coloured or none."
    )
    noise_dbfs: float = option(-30, _DB, "DB", "The noise power, which the other levels refer to.")
    ofdm: float | None = option(
        None, _DB, "DB", "Add a 20 MHz WiMAX OFDM signal this far above the noise."
    )
    ofdm_offset: float | None = option(
        None, _OFFSET, "HZ", "Its carrier. Default: random within 240 MHz."
    )
    tone: float | None = option(None, _DB, "DB", "Add a tone this far above the noise.")
    tone_offset: float | None = option(None, _OFFSET, "HZ", "Its frequency. Default: random.")
    next_channel: float | None = option(
        None, _DB, "DB", "Add frames on the next channel up, of which the filter passes a skirt."
    )
    wifi: float | None = option(None, _DB, "DB", "Add Wi-Fi packets this far above the noise.")
    wifi_width: str = option(
        "160", choice("20", "40", "80", "160", "320"), "MHZ", "20, 40, 80, 160 or 320."
    )
    wifi_offset: float = option(0, _OFFSET, "HZ", "Their carrier, from the centre.")
    radar: float | None = option(None, _DB, "DB", "Add a 2 us radar chirp every 100 us.")
    spurs: float | None = option(None, _DB, "DB", "Add a comb of steady spurs, this strong in all.")
    spur_spacing: float = option("31.25M", within(5e5, 1e11), "HZ", "Between its lines.")
    interleaving: float | None = option(
        None, _DB, "DB", "Add the offsets of eight converters that take turns."
    )
    dc: float | None = option(None, _DB, "DB", "Add DC this far above the noise.")
    clicks: float | None = option(
        None, _DB, "DB", "Add a one-sample click about every 5,000 samples."
    )
    noise_bursts: float | None = option(
        None, _DB, "DB", "Add up to 20,000 samples of noise about every 20,000."
    )
    gain_steps: float | None = option(
        None, within(0, 60), "DB", "Step the gain within this range about every 10,000 samples."
    )
    gain_step: float = option(0, within(-60, 60), "DB", "Change the gain once, by this much.")
    gain_step_at: float = option("130us", within(0, 1e9, parse_seconds), "TIME", "When it changes.")
    phase_noise: float = option(
        0, within(0, 90), "DEGREES", "The oscillator's RMS phase error, from 10 kHz to 1 MHz."
    )
    tuning_error: float = option(
        0, _OFFSET, "HZ", "Tune the receiver this far above --freq. The metadata says so."
    )
    iq_gain: float = option(0, within(-20, 20), "DB", "IQ imbalance in gain.")
    iq_phase: float = option(0, within(-45, 45), "DEGREES", "IQ imbalance in phase.")
    iq_skew: float = option(
        0,
        within(-1e-6, 1e-6, parse_seconds),
        "TIME",
        "Delay Q by this much, as a longer cable does.",
    )
    lose: int = option(0, whole(0, 10**9), "N", "Lose this many samples, with no sign of it.")
    zero: int = option(0, whole(0, 10**9), "N", "Replace this many samples by zeros.")
    loss_at: float = option("130us", within(0, 1e9, parse_seconds), "TIME", "Where either begins.")
    clip: float | None = option(None, _DB, "DB", "Clip I and Q at this level, in dBFS.")
    bits: int | None = option(None, whole(1, 24), "N", "Quantise to this many bits.")

    @property
    def tuned_freq(self) -> float:
        return self.freq + self.tuning_error
