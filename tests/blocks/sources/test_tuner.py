import numpy as np
import pytest
from support import cli, lines, noise, of, run, scene

from rxpipe.blocks.kernels.downconvert import RUN, Downconverter, output_type
from rxpipe.blocks.samples import NATIVE, from_complex, to_float
from rxpipe.blocks.sources.buffer_pool import BufferPool


@pytest.mark.parametrize("step", [1, 2, 3, 27])
@pytest.mark.parametrize(
    ("dtype", "parts"), [*((each, 2) for each in NATIVE), ("i2", 1), ("f4", 1)]
)
def test_the_kernel_matches_numpy(step, dtype, parts):
    places = np.arange(-5 * step, 5 * step + 1)
    taps, out = (
        np.sinc(places / step) * np.kaiser(len(places), 6) / min(step, 2),
        np.empty((2 * RUN, 2), output_type(np.dtype(dtype), parts == 2, step)),
    )
    convert = Downconverter(taps, step, 0.3125)
    x = from_complex(0.2 * noise(len(out) * step + convert.reach), np.dtype(dtype))[
        :, :parts
    ].copy()
    convert(x, 2**50 + 3, out)
    shifted = to_float(x) @ [1, 1j][:parts] * np.exp(2j * np.pi * 0.3125 * (3 + np.arange(len(x))))
    wanted = np.convolve(shifted, taps, "valid")[::step][: len(out)]
    np.testing.assert_allclose(to_float(out) @ [1, 1j], wanted, atol=1e-4)


WIDE = {"rate": "2048M", "freq": "7488M", "signal": "dw3000", "period": "1ms", "snr": 0}


def test_a_pipe_is_tuned_as_its_file_is(tmp_path):
    x = from_complex(scene(**WIDE, carrier_offset="499.2M").render(0, 5_000_000), np.dtype("i2"))
    (path := tmp_path / "x.cs16").write_bytes(x.tobytes())
    options = "-s", "2048M", "-f", "7488M", "--channel", 9, "--format", "cs16", "--json"
    piped = cli("detect", "-", *options, "--chunk-samples", 99_999, input=x.tobytes(), text=False)
    found, wanted = (lines(r.stdout, "detection") for r in (piped, cli("detect", path, *options)))
    keys = "start_sample", "statistic", "signal", "frame", "center_freq"
    assert [[d[key] for key in keys] for d in found] == [[d[key] for key in keys] for d in wanted]
    assert [d["frame"]["fcs_ok"] for d in found] == [True] * 3


def test_a_live_source_is_tuned():
    source = "sim:signal=dw3000,period=1ms,snr=0,carrier-offset=499.2M"
    messages = run(source, "2048M", freq="7488M", channel=9, duration="3ms", publish="none")
    assert (messages[0].rate, messages[0].center_freq) == (1024e6, 7987.2e6)
    assert [found.frame.fcs_ok for found in of("detection", messages)] == [True] * 3


def test_a_buffer_is_used_again_only_once_nothing_refers_to_it():
    pool = BufferPool(np.dtype("f4"))
    part = pool.take(10**6)[5:]
    other = pool.take(10**6)
    assert not np.shares_memory(part, other)
    address = part.ctypes.data - 40
    del part
    assert pool.take(10**6).ctypes.data == address
