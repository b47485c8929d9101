from dataclasses import replace

import numpy as np
import pytest
import third_party as real
from frames import frames_at, in_noise, place_of, random_frame, rmarker_error
from support import RATE, assert_rate, noise, of, run, scene

import rxpipe
from rxpipe.blocks.samples import from_complex
from rxpipe.sim.channels import MODELS, Rays
from rxpipe.sim.frames import PRESETS, Frame
from rxpipe.sim.pulses import root_raised_cosine
from rxpipe.sim.transmitters import FrameTransmitter, Link

REAL_PSDU = "618873f2f002000100004044"


def rmarker(found, rate=RATE):
    return found.start_sample + found.frame.rmarker_offset_s * rate


def test_the_real_frame(data):
    (found,) = rxpipe.detect(data / "uwb/dw1000_frame.cf32", RATE)
    assert (found.frame.psdu, found.frame.fcs_ok) == (REAL_PSDU, True)
    assert found.frame.mac == rxpipe.Mac(type="data", seq=115, pan="f0f2", dst="0002", src="0001")
    assert rmarker(found) == pytest.approx(148_177.3, abs=0.3)
    assert [found.start_sample, found.end_sample] == pytest.approx(real.DW1000_FRAME, abs=2)
    assert (found.signal.code_index, found.signal.sync_symbols) == (11, 128)


def test_a_frame_sent_without_an_fcs_keeps_its_bytes(data):
    (found,) = rxpipe.detect(data / "uwb/toolbox_code10_frame.cf32", RATE)
    assert (found.frame.psdu, found.frame.fcs_ok, found.frame.mac) == (
        "0102030405060708",
        False,
        None,
    )
    assert rmarker(found) == pytest.approx(24_385.8, abs=0.1)


def test_every_mode_of_an_independent_generator(data):
    for path, entry, frame in real.modes(data):
        (found,) = rxpipe.detect(path, entry["rate"])
        signal, mode = found.signal, frame.mode
        assert (found.frame.psdu or "", found.frame.fcs_ok is not False) == (entry["psdu"], True)
        assert (signal.code_index, signal.sync_symbols, signal.sfd) == (
            frame.code,
            frame.sync,
            frame.sfd,
        )
        assert (signal.sts_packet, signal.prf_mhz) == (frame.sp, mode.prf_mhz), path.name
        assert signal.payload_mbps == (None if frame.sp == 3 else mode.mbps)
        assert rmarker(found, entry["rate"]) == pytest.approx(entry["rmarker"], abs=0.1)
        assert found.end_sample == pytest.approx(entry["end"], abs=3)


@pytest.mark.parametrize("symbols_late", range(-16, 11, 2))
def test_a_short_sync_is_found_from_a_probe_that_lies_mostly_before_it_or_on_its_sfd(symbols_late):
    """This SFD begins like a SYNC upside down, which also misleads a probe about the offset."""
    frame = replace(PRESETS["hprf"], sync=16, sfd="4z-4")
    signal, sender = in_noise(frame, Link(RATE, 1.0), 0)
    start, stop = place_of(sender)

    def probe(candidates):
        chosen, first = (
            candidates[[candidates["log10_p"].argmin()]],
            round(start + symbols_late * 728),
        )
        chosen["symbol_start"] += chosen["test_start"] - first
        chosen["test_start"], chosen["test_samples"], chosen["log10_p"] = first, 16384, -140
        chosen["offset_hz"] = 50e3 * (symbols_late > 0)
        return chosen

    (found,) = frames_at(signal, RATE, start, stop, choose=probe)
    assert (found.signal.sync_symbols, found.signal.sfd) == (16, "4z-4")
    assert found.frame.psdu == sender.psdu(0).hex()


def test_the_real_frame_decodes_at_minus_18_db(data):
    place = [100_000 + edge for edge in real.DW1000_FRAME]
    runs = [frames_at(real.dw1000(data, RATE, -18, seed), RATE, *place) for seed in range(40)]
    assert_rate(sum(found.frame.psdu == REAL_PSDU for (found,) in runs), 40, 0.9, 1)


@pytest.mark.parametrize("rate", [368.64e6, 491.52e6, RATE, 1.25e9, 2.5e9])
def test_random_frames_through_multipath_and_40_ppm(rate):
    right = 0
    for seed in range(16):
        rng = np.random.default_rng([seed, round(rate)])
        frame, ppm, rays = random_frame(rng), rng.uniform(-40, 40), MODELS["cm1"].draw(rng)
        # Behind a frequency converter, the carrier's error is not the clock's.
        link = Link(rate, 2, rays=rays, carrier_offset=rng.uniform(-400e3, 400e3), clock_ppm=ppm)
        signal, sender = in_noise(frame, link, seed)
        (found,) = rxpipe.detect(signal, rate)
        said = (
            found.frame.psdu,
            found.frame.fcs_ok,
            found.signal.sts_packet,
            found.signal.sync_symbols,
        )
        right += said == (sender.psdu(0).hex(), True, frame.sp, frame.sync)
        assert found.signal.carrier_offset_hz == pytest.approx(link.carrier_offset, abs=2e3)
    assert_rate(right, 16, 0.98, 1)


@pytest.mark.parametrize(
    "signal",
    [
        "dw1000-long",
        "dw3000:bytes=1000",
        "dw3000:mbps=0.11",
        "dw3000:sync=4096",
        "dw3000:sp=1:sts=1024",
        "hprf:bytes=4095:mbps=31.2:fcs=4",
        "hprf:segments=4:sts=256",
    ],
)
def test_long_frames_in_any_chunks(signal):
    made = scene(signal=signal, snr=3, carrier_offset="-210k", clock_ppm=-26, tone=10, period="1s")
    ((sender, _),) = made.transmitters
    x = from_complex(made.render(0, round(place_of(sender)[1]) + 90_000), np.dtype("i2"))
    (found,), (again,) = (of("detection", run(x, RATE, chunk_samples=n)) for n in (None, 50_000))
    assert (found.frame.psdu, found.frame.fcs_ok) == (sender.psdu(0).hex(), True)
    assert (found.signal, found.frame, found.end_sample) == (
        again.signal,
        again.frame,
        again.end_sample,
    )
    assert [found.start_sample, found.end_sample] == pytest.approx(place_of(sender), abs=40)


def test_every_code_is_told_from_the_others():
    signals = ",".join(f"fira:code={code}:sts=8" for code in range(1, 33))
    found = list(rxpipe.detect(scene(signal=signals, snr=0).render(0, 6_000_000), RATE))[:32]
    assert [(d.signal.code_index, d.signal.sts_packet) for d in found] == [
        (n + 1, 3) for n in range(32)
    ]


@pytest.mark.parametrize("rate", [491.52e6, 1e9])
@pytest.mark.parametrize("first", [1.0, 0.5])
def test_rmarker_follows_the_first_path(rate, first):
    near = 0
    for seed in range(20):
        rays = Rays(np.array([0, 10e-9]), np.array([first, (first < 1) * np.exp(1j * seed)]))
        link = Link(rate, 1, root_raised_cosine, rays, 160e3, 20)
        signal, sender = in_noise(PRESETS["fira"], link, seed)
        (found,) = frames_at(signal, rate, *place_of(sender))
        near += abs(rmarker_error(found.received.start, found.frame, sender)) < 100e-12
    assert_rate(near, 20, 0.9, 1)


def test_the_impulse_response_shows_both_paths():
    rays = Rays(np.array([0, 20 / RATE]), np.array([0.5, 1j]))
    signal, _ = in_noise(PRESETS["fira"], Link(RATE, 3, root_raised_cosine, rays), 0)
    ((found,), (plain,)) = (rxpipe.detect(signal, RATE, cir=cir) for cir in (True, False))
    cir = found.frame.cir
    taps, first = np.array(cir.real) + 1j * np.array(cir.imag), round(cir.first_path)
    assert taps[first] / taps[first + 20] == pytest.approx(-0.5j, abs=0.05)
    assert (cir.step_s, plain.frame.cir) == (1 / RATE, None)


def test_no_decode_identifies_and_no_identify_does_neither():
    x = scene().render(0, 400_000)
    ((named,), (bare,)) = (
        rxpipe.detect(x, RATE, **{name: False}) for name in ("decode", "identify")
    )
    assert (named.signal.sts_packet, named.frame.psdu, named.frame.mac) == (0, None, None)
    assert (bare.analysis, bare.signal, bare.frame) == ("off", None, None)


def together(*senders):
    x = noise(round(max(place_of(sender)[1] for sender in senders)) + 100_000)
    for sender in senders:
        sender.apply(x, 0)
    return list(rxpipe.detect(x, RATE))


def send(frame, start, snr=5, offset=0.0):
    rays = MODELS["cm3"].draw(np.random.default_rng(round(start)))
    link = Link(RATE, 10 ** (snr / 10), rays=rays, carrier_offset=offset)
    return FrameTransmitter(frame, link, round(start), start)


@pytest.mark.parametrize("name", ["dw1000", "dw3000", "fira", "hprf"])
@pytest.mark.parametrize("shift", range(0, 8, 2))
def test_frames_8_us_apart_are_separate(name, shift):
    senders = [send(PRESETS[name], 60_000)]
    for snr in (9, 2):
        senders.append(send(PRESETS[name], place_of(senders[-1])[1] + 7984 + shift, snr))
    found = together(*senders)
    for detection, sender in zip(found, senders, strict=True):
        assert [detection.start_sample, detection.end_sample] == pytest.approx(
            place_of(sender), abs=30
        )
        assert detection.signal.sts_packet == sender.frame.sp
    assert found[1].since_previous_s * RATE == pytest.approx(rmarker(found[1]) - rmarker(found[0]))


@pytest.mark.parametrize("late", [-150_000, -90_000, -30_000, 3000, 40_000, 100_000, 160_000])
@pytest.mark.parametrize("code", [9, 11])
def test_of_two_that_overlap_the_stronger_is_right_and_none_is_a_blend(late, code):
    weak = send(Frame(code=code, src=b"\0\2"), 200_000, 2, 90e3)
    strong = send(Frame(), 200_000 + late, 10, -50e3)
    found = together(weak, strong)
    assert strong.psdu(0).hex() in [d.frame.psdu for d in found if d.frame and d.frame.fcs_ok]
    for detection in (d for d in found if d.frame):
        sender = weak if detection.signal.carrier_offset_hz > 0 else strong
        assert detection.signal.carrier_offset_hz == pytest.approx(
            sender.link.carrier_offset, abs=2e3
        )
        assert detection.signal.code_index == sender.frame.code
        assert abs(rmarker_error(detection.start_sample, detection.frame, sender)) < 30e-9
        assert not detection.frame.fcs_ok or detection.frame.psdu == sender.psdu(0).hex()


@pytest.mark.parametrize("signal", ["dw3000:sp=2", "fira:sp=1", "hprf:mbps=7.8"])
@pytest.mark.parametrize("after", ["end", "zeros", "noise", "nan"])
def test_a_cut_frame_gives_null_or_a_bad_fcs_and_never_a_guess(signal, after):
    made = scene(signal=signal, snr=10, start="20us", noise_dbfs=0)
    ((sender, _),) = made.transmitters
    whole = made.render(0, round(place_of(sender)[1]))
    (true,) = rxpipe.detect(np.r_[whole, noise(30_000)], RATE)
    rests = {"end": [], "zeros": np.zeros(90_000), "noise": noise(90_000), "nan": [np.nan] * 30_000}
    for cut in np.linspace(35_000, len(whole) - 3000, 30).astype(int):
        x = np.r_[whole[:cut], rests[after]].astype(np.complex64)
        for found in rxpipe.detect(x, RATE):
            assert found.end_sample <= len(x)
            if found.frame:
                assert rmarker(found) == pytest.approx(rmarker(true), abs=1), cut
                assert not found.frame.fcs_ok or found.frame.psdu == true.frame.psdu
                assert found.signal.sfd == true.signal.sfd


@pytest.mark.parametrize(
    "trouble",
    [{"tone": 30}, {"ofdm": 25}, {"dc": 25}, {"tone": 35, "tone_offset": "300M"}],
    ids=str,
)
def test_narrowband_interferers_are_cut_out(trouble):
    for seed in range(4):
        made = scene(snr=-3, seed=seed, noise_dbfs=-50, **trouble)
        (found,) = frames_at(made.render(0, 400_000), RATE, *place_of(made.transmitters[0][0]))
        assert found.frame.fcs_ok


@pytest.mark.parametrize(
    ("rate", "options"),
    [
        (RATE, {"snr": 6, "ofdm": 3, "ofdm_offset": "70M"}),
        (20e6, {"snr": 15}),
        (61.44e6, {"snr": 0}),
    ],
)
def test_snr_is_within_1_db_wherever_the_windows_fall(rate, options):
    x = scene(rate=rate, period="413.7us", multipath="none", **options).render(
        0, round(12e-3 * rate)
    )
    levels = [found.signal.snr_db for found in rxpipe.detect(x, rate)]
    assert levels == pytest.approx([options["snr"]] * 29, abs=1)


def test_a_signal_without_a_preamble_gets_no_family():
    (found,) = rxpipe.detect(scene(signal="bpm", tone=20).render(0, 200_000), RATE)
    assert (found.signal, found.frame) == (
        rxpipe.Signal(fields=["payload"], payload_mbps=27.24),
        None,
    )


@pytest.mark.parametrize("stated", [1e9, 983.04e6, RATE])
def test_a_wrong_rate_gets_a_warning_with_the_one_that_fits(stated, caplog):
    run(scene(snr=25).render(0, 400_000), stated, detector="energy", noise_dbfs=-30)
    assert ("the preamble fits 998.4 MS/s" in caplog.text) == (stated != RATE)


def test_the_real_frame_at_a_wrong_rate_gets_that_warning(data, caplog):
    run(data / "uwb/dw1000_frame.cf32", "1G")
    assert caplog.text.count("the preamble fits 998.4 MS/s, not 1 GS/s") == 1


def test_a_simulated_exchange_has_its_reply_time():
    x = scene(signal="twr:reply=412us:ppm=0", multipath="none").render(0, 1_200_000)
    poll, response, final = rxpipe.detect(x, RATE)
    assert [each.since_previous_s for each in (response, final)] == pytest.approx(
        [412e-6] * 2, abs=1e-10
    )
    assert (poll.frame.mac.src, final.frame.mac.protocol) == (response.frame.mac.dst, "decawave")
