"""Coverage-guided fuzzing of one file reader, under a memory cap. It needs `pip install atheris`.

python tests/lib/fuzz.py .trc SECONDS
"""

import logging
import resource
import sys
import tempfile
from pathlib import Path

import atheris
import numpy as np

with atheris.instrument_imports(include=["rxpipe.blocks.formats", "rxpipe.blocks.sources.pmt"]):
    from rxpipe.blocks.formats.readers import open_recording

import containers

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.sources.base import Hints

PAIRS = np.arange(64, dtype="i2").reshape(-1, 2)
SEEDS = containers.complex_instruments(PAIRS) | containers.vendors_layouts(PAIRS)
SEEDS |= containers.oscilloscopes(PAIRS[:, 0], 1e9)
SEEDS |= containers.segmented(np.split(PAIRS[:, 0], 2), [0, 1e-3], 1e9) | {
    "segments.wv": containers.segmented_wv([PAIRS, PAIRS], [1e9, 1e9]),
    "units.csv": b"Time (us);I;Q\ns;V;V\n" + b"".join(b"%d;1,5;\n" % n for n in range(9)),
    "x.wav": containers.wav(containers.chunk(b"data", PAIRS.tobytes())),
    "x.npy": containers.npy(PAIRS),
    "x.dat": containers.gr_header(PAIRS.nbytes, 0) + PAIRS.tobytes(),
    "x.sigmf-meta": containers.sigmf_meta("ci16_le", captures=({}, {"sample_start": 9})).encode(),
}


def main(suffix, seconds):
    logging.disable()
    with tempfile.TemporaryDirectory() as folder:
        (corpus := Path(folder, "corpus")).mkdir()
        for name, content in SEEDS.items():
            if name.endswith(suffix) and "73" not in name:  # HDF5 is h5py's to read.
                (corpus / name).write_bytes(content)
        Path(folder, "x.sigmf-data").write_bytes(PAIRS.tobytes())
        path = Path(folder, "x" + suffix)

        def read(content):
            path.write_bytes(content)
            try:
                recording = open_recording(path, Hints(1e9 if suffix == ".npy" else None))
                recording.view(0, min(recording.length, 10**6))
            except InputError:
                pass

        resource.setrlimit(resource.RLIMIT_DATA, [2**31] * 2)
        atheris.Setup([sys.argv[0], str(corpus), f"-max_total_time={seconds}", "-timeout=10"], read)
        atheris.Fuzz()


if __name__ == "__main__":
    main(*sys.argv[1:])
