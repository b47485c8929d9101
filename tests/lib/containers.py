"""Writers for each file format, independent of the readers."""

import io
import json
import struct
import tarfile

import numpy as np

from rxpipe.blocks.sources import pmt


def sigmf_meta(datatype, rate=998.4e6, captures=({},), annotations=(), **more):
    def core(fields):
        return {f"core:{key}": value for key, value in fields.items()}

    return json.dumps(
        {
            "global": core({"datatype": datatype, "sample_rate": rate, "version": "1.2.0", **more}),
            "captures": [core({"sample_start": 0, **capture}) for capture in captures],
            "annotations": [core(note) for note in annotations],
        },
        indent=1,
        ensure_ascii=False,
    )


def write_sigmf(base, data, *arguments, **options):
    base.with_name(base.name + ".sigmf-data").write_bytes(bytes(data))
    (meta := base.with_name(base.name + ".sigmf-meta")).write_text(
        sigmf_meta(*arguments, **options), "utf-8"
    )
    return meta


def tar(members):
    """A member given as text is a link to that path."""
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w") as archive:
        for name, content in members.items():
            info = tarfile.TarInfo(name)
            if isinstance(content, str):
                info.type, info.linkname, content = tarfile.SYMTYPE, content, b""
            info.size = len(content)
            archive.addfile(info, io.BytesIO(content))
    return buffer.getvalue()


def chunk(name, body, size=None):
    return (
        name + struct.pack("<I", len(body) if size is None else size) + body + bytes(len(body) % 2)
    )


def wav(*chunks, bits=16, coding=1, channels=2, rate=998_400_000, magic=b"RIFF"):
    frame = channels * bits // 8
    form = chunk(
        b"fmt ", struct.pack("<HHIIHH", coding, channels, rate, rate * frame % 2**32, frame, bits)
    )
    return chunk(magic, b"WAVE" + form + b"".join(chunks))


def npy(array):
    np.save(buffer := io.BytesIO(), array)
    return buffer.getvalue()


def gr_header(size, first, rate=998.4e6):
    """For a segment of cs16 that starts at sample `first`."""
    fields = {
        "bytes": size,
        "rx_rate": rate,
        "rx_time": (5, first / rate),
        "cplx": True,
        "type": 1,
        "size": 4,
    }
    return pmt.dumps({"strt": len(pmt.dumps({"strt": 0, **fields})), **fields})
