"""A frame's carrier and clock from a slice, by how it drifts against its own rebuilt pulses."""

from typing import NamedTuple

import numpy as np

from rxpipe.blocks.decode.rebuild import fields_of, pulse_table
from rxpipe.blocks.kernels.band import slice_stride
from rxpipe.blocks.phy.channels import CHIP_RATE
from rxpipe.blocks.samples import Complexes, to_complex
from rxpipe.measure.excerpt import Excerpt
from rxpipe.measure.fit import Slope, weighted_slope

BLOCK_SECONDS = 4e-6
"""Phase and time are measured once in so long."""
MODEL_SAMPLES = 0.002
"""The rebuilt pulses may lie this much later in one field than in another, whatever the noise."""


class SliceFit(NamedTuple):
    offset_hz: Slope
    clock_error: Slope


def fit_slice(excerpt: Excerpt, slice_hz: float, carrier_hz: float) -> SliceFit:
    """The samples lie `slice_hz` from the nominal carrier.

    The receiver took one crystal to make both the carrier and the clock. This starts from there,
    and measures the clock by the pulses' envelope alone.
    """
    sign, rate = (-1) ** excerpt.mirrored, excerpt.rate
    offset_hz = sign * excerpt.found.offset_hz
    clock_error = offset_hz / carrier_hz
    signal = np.nan_to_num(to_complex(excerpt.stored.samples), posinf=0, neginf=0)
    signal = signal - signal.mean()
    signal = signal * np.exp(-2j * np.pi * sign * offset_hz / rate * np.arange(len(signal)))
    model = _model(excerpt, len(signal), sign * slice_hz, rate / CHIP_RATE / (1 + clock_error))
    earlier: Complexes = np.fft.ifft(np.fft.fft(model) * 2j * np.pi * np.fft.fftfreq(len(model)))
    size = round(BLOCK_SECONDS * rate)
    heard, model, earlier = (
        each[: len(each) // size * size].reshape(-1, size) for each in (signal, model, earlier)
    )
    energies = np.vecdot(model, model).real
    used = energies > 0.2 * energies.mean()
    heard, model, earlier, energies = heard[used], model[used], earlier[used], energies[used]
    gains = np.vecdot(model, heard) / energies
    earlier -= model * (np.vecdot(model, earlier) / energies)[:, None]
    steepness = np.vecdot(earlier, earlier).real
    leads = (np.vecdot(earlier, heard) / gains).real / steepness
    times, levels = np.flatnonzero(used) * float(size), np.abs(gains) ** 2
    drift = weighted_slope(times, leads, steepness * levels)
    drift = Slope(drift.value, float(np.hypot(drift.deviation, MODEL_SAMPLES / np.ptp(times))))
    turn = weighted_slope(times, np.unwrap(np.angle(gains)), energies * levels)
    # A faster clock moves the slice's lines too, which is no offset of the carrier.
    turn_hz, deviation_hz = (each * rate / (2 * np.pi) for each in turn)
    offset_hz += sign * turn_hz - slice_hz * drift.value
    return SliceFit(
        Slope(offset_hz, float(np.hypot(deviation_hz, slice_hz * drift.deviation))),
        Slope(clock_error + drift.value, drift.deviation),
    )


def _model(excerpt: Excerpt, length: int, slice_hz: float, chip_samples: float) -> Complexes:
    """The pulses whose signs are sure, as they would come with no carrier offset."""
    received = excerpt.found
    fields = fields_of(received, received.psdu if received.fcs_size else b"")
    chips, signs = map(np.concatenate, zip(fields.shr, fields.phr, fields.payload, strict=True))
    times = received.start + received.rmarker - excerpt.start + chips * chip_samples
    sizes = signs * np.exp(-2j * np.pi * slice_hz / excerpt.rate * times)
    table = pulse_table(
        received.taps, received.first_path, slice_stride(excerpt.rate) * chip_samples / 2
    )
    real, imag = np.zeros((2, length), np.complex64)
    table.add(real, times, sizes.real)
    table.add(imag, times, sizes.imag)
    return real + 1j * imag
