"""What follows an SFD: the STS, the PHR and the payload, in whichever order and mode they come."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from rxpipe.blocks.decode import channel
from rxpipe.blocks.decode.sts import StsFinder, find_sts, is_usual, new_sts_finder
from rxpipe.blocks.decoded import NONE
from rxpipe.blocks.kernels.band import Band
from rxpipe.blocks.kernels.frame_samples import holds
from rxpipe.blocks.kernels.rake import MODULATION, SHAPE, Field, Rake, demodulate
from rxpipe.blocks.kernels.resampler import Resampler
from rxpipe.blocks.kernels.slice_rake import OVERLAP_CHIPS, new_rows
from rxpipe.blocks.kernels.toolkit.jit import helper
from rxpipe.blocks.kernels.toolkit.reference import new_record
from rxpipe.blocks.kernels.toolkit.vector import LANES, vectors
from rxpipe.blocks.kernels.tracking import TRACK, time_at
from rxpipe.blocks.phy import bursts, convolutional, packet, phr, reed_solomon, sts
from rxpipe.blocks.phy.convolutional import Bits, Trellis
from rxpipe.blocks.phy.fcs import valid_fcs_size
from rxpipe.blocks.phy.modes import HPRF_MODES, MODES
from rxpipe.blocks.phy.preambles import FAMILIES
from rxpipe.blocks.samples import Floats, Indices, Record, Records

PRESENT, FAINT = 0.45, 0.2
"""A field is present, or faint, if it has this share of the amplitude that the preamble's level
would give. Devices set each field's power apart."""
CLEAN_SHARE = 0.85
"""The best path must explain this share of a faint PHR's energy. In noise it explains 0.6."""
BEST_BY_CHANCE, ABOVE_NOISE, ABOVE_STS = 5.0, 6.8, 8.5
"""In deviations: what the best of a PHR's 2^19 paths reaches in noise, what a PHR must reach, and
what one without an FCS must where the pulses may be an STS's."""
SURE_SHARE = 0.3
"""If chance could give more than this share of a PHR's amplitude, less likely forms are tried."""
OTHER_READING = 0.9
"""With no FCS to decide, a PHR's less likely reading counts for this much of its amplitude."""
WEAKEST_POWER, AMPLE_VARIANCE = 1 / 8, 0.07
"""The short rake serves where it would give a symbol less than this variance, even in a field with
that share of the preamble's power."""
STS_PULSES = 8
"""The STS takes the rake that a symbol of so many pulses would."""
SLICE_MEMORY = 2
"""In a slice, the decoder allows for a symbol's overlap with so many before it."""
MOST_BYTES, MOST_SYMBOLS, MOST_PHR_SYMBOLS = 4095, 38_000, 42
ALL_MODES = (*MODES, *HPRF_MODES)

_MODE = np.dtype([("constraint", "i8"), ("bits_per_symbol", "i8"), ("rules", "i8")])
"""`rules` is the number of hop rules that differ in a mode."""
_FORM = np.dtype(
    [
        (name, "i8")
        for name in ("family", "group", "mode", "rule", "symbols", "repeats", "steps", "pulses")
    ]
    + [("payload_modes", "i8", 4)]
)
"""A `packet.HeaderFormat`, and what each value of its rate field stands for."""


class Demodulator(NamedTuple):
    modes: Records
    modulations: Records
    """(mode, hop rule)"""
    forms: Records
    sts_spacings: Indices
    scrambler_starts: Indices
    rake: Rake
    short_rake: Rake
    tracks: Records
    sts: StsFinder
    trial: Floats
    """The metrics of a form of PHR."""
    metrics: Floats
    """Those of the PHR that fits best, and then of the payload."""
    short_trellis: Trellis
    long_trellis: Trellis
    uncoded_trellis: Trellis
    corrector: reed_solomon.Work
    coded: Bits
    bits: Bits
    psdu: Bits


TRIAL, STS, HEADER, PAYLOAD = range(4)
"""A Demodulator's tracks: the one that is being tried, and the best after each field."""


@cache
def _tables() -> tuple[Records, Records, Records, Indices, Indices]:
    modes = [(m.constraint, m.bits_per_symbol, len(bursts.hop_rules(m))) for m in ALL_MODES]
    modulations = [
        [
            (
                m.symbol_chips,
                m.n_cpb,
                m.pulse_spacing,
                1 + m.hprf,
                *bursts.hop_bits(m, rule),
                bursts.amplitudes(m),
            )
            for rule in bursts.HOP_RULES
        ]
        for m in ALL_MODES
    ]
    forms = [
        (
            *(index, number, ALL_MODES.index(form.mode), bursts.HOP_RULES.index(form.rule)),
            *(form.symbols, form.repeats, 2 * form.chips, form.pulses),
            [ALL_MODES.index(m) if m else NONE for m in map(form.payload_mode, range(4))],
        )
        for index, family in enumerate(FAMILIES)
        for number, group in enumerate(packet.header_formats(family))
        for form in group
    ]
    return (
        np.array(modes, _MODE),
        np.array(modulations, MODULATION),
        np.array(forms, _FORM),
        np.array(list(map(sts.pulse_spacing, FAMILIES))),
        np.array([0, *bursts.scrambler_starts(range(1, FAMILIES[2].codes.stop))]),
    )


def _new_rake(band: Band, signs: Floats) -> Rake:
    filters, shape = vectors(2, channel.TAPS // LANES, 2), new_record(SHAPE)
    echoes = np.zeros(2 * OVERLAP_CHIPS if band.is_slice else channel.TAPS // 2, np.float32)
    return Rake(filters, new_rows(band), shape, echoes, signs, bursts.SCRAMBLER_PERIOD)


def new_demodulator(band: Band) -> Demodulator:
    scrambler = np.resize(bursts.scrambler(1), bursts.SCRAMBLER_PERIOD + 1024)
    signs, memory = (1 - 2 * scrambler).astype(np.float32), SLICE_MEMORY if band.is_slice else 0
    columns = convolutional.metric_columns(memory)
    return Demodulator(
        *_tables(),
        _new_rake(band, signs),
        _new_rake(band, signs),
        np.zeros(4, TRACK),
        new_sts_finder(),
        np.empty((MOST_PHR_SYMBOLS, columns), np.float32),
        np.empty((MOST_SYMBOLS, columns), np.float32),
        convolutional.new_trellis(3, MOST_SYMBOLS, memory),
        # Each symbol of memory doubles the work, and this code has 64 states already.
        convolutional.new_trellis(7, MOST_SYMBOLS, min(memory, 1)),
        convolutional.new_uncoded_trellis(MOST_SYMBOLS, memory),
        reed_solomon.new_work(),
        *np.empty((3, MOST_SYMBOLS), np.uint8),
    )


@helper
def _rake_for(demodulator: Demodulator, pulses: int) -> Rake:
    """The cheaper rake that will do for symbols of so many pulses."""
    shape = demodulator.short_rake.shape
    ample = shape.variance / WEAKEST_POWER + shape.echo_variance < AMPLE_VARIANCE * pulses
    return demodulator.short_rake if ample else demodulator.rake


@helper
def _try_form(
    demodulator: Demodulator, reader: Resampler, form: Record, field: Field
) -> tuple[float, int]:
    """The amplitude of such a PHR, or 0 if there is none; and its bits."""
    metrics, energy, word = demodulator.trial, 0.0, 0
    rake, count = _rake_for(demodulator, form.pulses // form.symbols), form.symbols * form.repeats
    if not demodulate(reader, demodulator.tracks[TRIAL], rake, field, metrics[:count]):
        return 0.0, 0
    for n in range(form.symbols):
        for pair in range(4):
            if form.repeats == 2:
                metrics[n, pair] = metrics[2 * n, pair] + metrics[2 * n + 1, pair]
            energy += metrics[n, pair] ** 2 / 2
        if form.repeats == 2:  # The overlaps are those of the halves, and no longer apply.
            for column in range(4, metrics.shape[1]):
                metrics[n, column] = 0
    long = demodulator.modes[form.mode].constraint == 7
    trellis = demodulator.long_trellis if long else demodulator.short_trellis
    fit = convolutional.decode(trellis, metrics[: form.symbols], long, demodulator.bits)
    for n in range(phr.BITS):
        word = word << 1 | int(demodulator.bits[n])
    least = FAINT if fit**2 / form.symbols > CLEAN_SHARE * energy else PRESENT
    noise = ABOVE_NOISE * math.sqrt(rake.shape.variance * reader.levels.noise_factor * form.pulses)
    return (fit / form.pulses if fit > max(least * form.pulses, noise) else 0.0), word


@helper
def _chance_deviation(demodulator: Demodulator, form: Record) -> float:
    """The deviation of a PHR's amplitude, where a slice holds the pulses of some other field."""
    return math.sqrt(
        demodulator.rake.shape.blur_variance / demodulator.sts_spacings[form.family] / form.pulses
    )


@helper
def _find_header(
    demodulator: Demodulator, reader: Resampler, track: Record, step: int, frame: Record
) -> tuple[int, int, float]:
    """Which form of PHR begins at this step, or NONE; its bits; and its amplitude.

    `reader.levels` then tells whether interference would have hidden the likeliest form.
    """
    is_hidden, is_first = False, True
    best, found, word, found_amplitude, is_sure = -np.inf, NONE, 0, 0.0, False
    for index in range(len(demodulator.forms)):
        form = demodulator.forms[index]
        if form.family != frame.family or (
            is_sure and form.group != demodulator.forms[found].group
        ):
            continue
        demodulator.tracks[TRIAL] = track
        field = Field(
            demodulator.modulations[form.mode, form.rule],
            step,
            demodulator.scrambler_starts[frame.code],
        )
        amplitude, bits = _try_form(demodulator, reader, form, field)
        if is_first:
            noisier = reader.levels.noise_factor
            noise = ABOVE_NOISE * math.sqrt(demodulator.rake.shape.variance * noisier / form.pulses)
            is_hidden, is_first = noisier > 2 and noise > PRESENT, False
        by_chance = BEST_BY_CHANCE * _chance_deviation(demodulator, form)
        if amplitude and amplitude - by_chance > best:
            best, is_sure = amplitude - by_chance, by_chance < SURE_SHARE * amplitude
            found, word, found_amplitude, demodulator.tracks[HEADER] = (
                index,
                bits,
                amplitude,
                demodulator.tracks[TRIAL],
            )
            for n in range(form.symbols):
                for column in range(demodulator.trial.shape[1]):
                    demodulator.metrics[n, column] = demodulator.trial[n, column]
    reader.levels.hidden = is_hidden
    return found, word, found_amplitude


@helper
def _decode(demodulator: Demodulator, mode: Record, header: int, count: int, length: int) -> bool:
    """From the metrics to `psdu`. Returns False if there are more errors than RS can correct."""
    payload, bits, whole = (
        demodulator.metrics[header : header + count],
        demodulator.bits[: 8 * length],
        True,
    )
    if mode.constraint == 7:
        convolutional.decode(demodulator.long_trellis, payload, True, demodulator.bits)
    elif mode.bits_per_symbol == 1:
        convolutional.decode(
            demodulator.short_trellis,
            demodulator.metrics[: header + count],
            True,
            demodulator.coded,
        )
        whole = reed_solomon.decode(demodulator.corrector, demodulator.coded[phr.BITS :], bits)
    else:
        convolutional.decode(demodulator.uncoded_trellis, payload, False, demodulator.coded)
        whole = reed_solomon.decode(demodulator.corrector, demodulator.coded, bits)
    for n in range(length):
        demodulator.psdu[n] = 0
        for bit in range(8):
            demodulator.psdu[n] |= bits[8 * n + bit] << bit
    return whole


@helper
def _find_payload(
    demodulator: Demodulator,
    reader: Resampler,
    form: Record,
    word: int,
    step: int,
    frame: Record,
    out: Bits,
) -> int:
    """Try both readings of the PHR, with each hop rule. Returns where the best one ends."""
    best, end, hprf = -1.0, NONE, demodulator.modulations[form.mode, 0].bursts == 2
    for reading in range(2):
        length, rate = phr.decode(word, hprf, reading)
        index = form.payload_modes[rate]
        if length < 0 or index == NONE:
            continue
        mode, told = demodulator.modes[index], demodulator.modes[form.mode].rules > 1
        count = packet.payload_symbols(mode.constraint, mode.bits_per_symbol, length)
        for rule in range(form.rule, form.rule + 1) if told else range(mode.rules):
            demodulator.tracks[TRIAL], amplitude, size = demodulator.tracks[HEADER], 0.0, 0
            modulation, track = demodulator.modulations[index, rule], demodulator.tracks[TRIAL]
            field = Field(modulation, step, demodulator.scrambler_starts[frame.code] + form.pulses)
            stop = step + 2 * count * modulation.symbol_chips
            # The response begins before the first path, and the last pulses end before the symbol.
            whole = length > 0 and holds(
                reader.samples, time_at(track, stop - modulation.symbol_chips)
            )
            if whole:
                metrics = demodulator.metrics[form.symbols : form.symbols + count]
                rake = _rake_for(demodulator, modulation.pulses * modulation.bursts)
                amplitude = demodulate(reader, track, rake, field, metrics)
                if not amplitude:
                    continue
                # Silence would decode to zeros, whose FCS is zero too.
                if _decode(demodulator, mode, form.symbols, count, length) and amplitude > FAINT:
                    size = valid_fcs_size(demodulator.psdu[:length], hprf)
                whole = size > 0 or not reader.levels.hidden  # Its bytes would be a guess.
            amplitude *= OTHER_READING if reading else 1.0
            if size or amplitude > best:
                best, end, demodulator.tracks[PAYLOAD] = amplitude, stop, track
                frame.mode, frame.length, frame.fcs_size = index, length * whole, size
                frame.hop_rule, frame.payload_amplitude = rule, amplitude if size else 1.0
                for n in range(frame.length):
                    out[n] = demodulator.psdu[n]
            if size:
                return end
    return end


@helper
def _read_packet(
    demodulator: Demodulator, reader: Resampler, track: Record, step: int, frame: Record, out: Bits
) -> tuple[int, bool]:
    """A PHR at this step, and its payload.

    Returns how far they could be followed, and whether the PHR is too clear to be part of an STS.
    """
    frame.whole, frame.length, frame.fcs_size = False, 0, 0
    frame.header_mode = frame.mode = NONE
    found, word, amplitude = _find_header(demodulator, reader, track, step, frame)
    if found == NONE:
        return step, False
    form = demodulator.forms[found]
    frame.phr_word, frame.header_mode = word, form.mode
    end = _find_payload(demodulator, reader, form, word, step + form.steps, frame, out)
    frame.whole = end != NONE
    noise = math.sqrt(demodulator.rake.shape.variance / form.pulses)
    is_clear = amplitude > math.hypot(
        ABOVE_NOISE * noise, ABOVE_STS * _chance_deviation(demodulator, form)
    )
    return end if frame.whole else step + form.steps, is_clear


@helper
def _read_among_rivals(
    demodulator: Demodulator,
    reader: Resampler,
    step: int,
    likeliest: int,
    count: int,
    frame: Record,
    out: Bits,
) -> tuple[int, int]:
    """Read the packet after each length that the STS may have, until an FCS holds.

    Failing that, the first with a clear PHR is taken. Returns the STS's length, and the end.
    """
    clear = NONE
    for n in range(count + (likeliest > 0)):
        length = demodulator.sts.rivals[n] if n < count else likeliest
        end, is_clear = _read_packet(
            demodulator, reader, demodulator.tracks[STS], step + length, frame, out
        )
        if frame.fcs_size:
            return length, end
        clear = length if is_clear and clear == NONE else clear
    if clear != NONE:
        return clear, _read_packet(
            demodulator, reader, demodulator.tracks[STS], step + clear, frame, out
        )[0]
    frame.whole, frame.length, frame.header_mode, frame.mode = False, 0, NONE, NONE
    return likeliest, step + likeliest


@helper
def read_fields(
    demodulator: Demodulator, reader: Resampler, track: Record, step: int, frame: Record, out: Bits
) -> int:
    """`step` follows the SFD. Returns how far the frame could be followed."""
    spacing, rake = demodulator.sts_spacings[frame.family], _rake_for(demodulator, STS_PULSES)
    demodulator.tracks[STS], reader.levels.hidden = track, False
    before, rivals = find_sts(
        demodulator.sts, reader, demodulator.tracks[STS], rake, step, spacing, 1.0
    )
    track, hides_sts = demodulator.tracks[STS] if before else track, reader.levels.hidden
    if rivals:
        before, end = _read_among_rivals(demodulator, reader, step, before, rivals, frame, out)
    else:
        end = _read_packet(demodulator, reader, track, step + before, frame, out)[0]
    frame.sts_chips = before // 2
    if frame.header_mode == NONE:
        # Nothing after an STS makes it SP3, unless a PHR would be hidden, or beyond the samples.
        alone = before > 0 and holds(reader.samples, time_at(track, end + 2048))
        alone &= not (reader.levels.hidden or hides_sts)
        frame.whole, frame.sts_packet = alone and is_usual(before), 3 if alone else NONE
        return end
    frame.sts_packet, track = (
        1 if before else NONE,
        demodulator.tracks[PAYLOAD] if frame.whole else track,
    )
    frame.chip_samples = 2 * track.time.slope
    if frame.whole and not before:
        seen = holds(reader.samples, time_at(track, end))
        reader.levels.hidden = False
        # A gain control may have stepped since the SYNC, and the payload shows by how much.
        level = min(1.0, max(WEAKEST_POWER, frame.payload_amplitude**2))
        after = find_sts(demodulator.sts, reader, track, rake, end, spacing, level)[0]
        seen &= not reader.levels.hidden
        end, frame.sts_chips = end + after, after // 2
        frame.sts_packet = 2 if after else 0 if seen else NONE
    return end
