"""Writers for each file format, independent of the readers."""

import gzip
import io
import json
import lzma
import struct
import tarfile
import zipfile
import zlib

import h5py
import numpy as np
import scipy.io
import zstandard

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


def _packed(size, *fields):
    """Zeros, with each (offset, layout, values...) written in."""
    head = bytearray(size)
    for offset, layout, *values in fields:
        struct.pack_into(layout, head, offset, *values)
    return bytes(head)


def mat5(compressed=False, **variables):
    scipy.io.savemat(buffer := io.BytesIO(), variables, do_compression=compressed)
    return buffer.getvalue()


MAT73 = b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM"


def mat73(signal, rate, **storage):
    with h5py.File(buffer := io.BytesIO(), "w", userblock_size=512) as file:
        pairs = signal.astype("c16").view([("real", "f8"), ("imag", "f8")])
        file.create_dataset("iq", data=pairs[None], **storage)
        file["sampleRate"] = [[rate]]
    return MAT73 + buffer.getvalue()[128:]


def iq_xml(count, rate):
    told = {
        "Samples": count,
        "Clock": rate,
        "Format": "complex",
        "DataType": "int16",
        "DataFilename": "x.int16",
    }
    return f"<RS>{''.join(f'<{key}>{value}</{key}>' for key, value in told.items())}</RS>".encode()


def tektronix(raw, rate, meta=b""):
    fields = (
        (0, "10s", b"\x0f\x0f:WFM#003"),
        (15, "<Bi", 2, 838),
        (488, "<d", 1 / rate / (2 if b"IQ_" in meta else 1)),
    )
    return _packed(838, *fields, (822, "<III", 0, len(raw), len(raw))) + raw + bytes(8) + meta


def zipped(files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def complex_instruments(pairs, rate=998.4e6):
    """cs16 in every container that holds complex samples, by file name."""
    raw, x = pairs.tobytes(), (pairs @ [1, 1j] / 32768).astype("c8")
    sdriq = struct.pack("<IQQII", round(rate), 7987_200_000, 0, 16, 0)
    blue = (
        (0, "12s", b"BLUEEEEIEEEI"),
        (32, "<ddi2s", 512, len(raw), 1000, b"CI"),
        (264, "<d", 1 / rate),
    )
    sigmf = {"x/x.sigmf-meta": sigmf_meta("ci16_le").encode(), "x/x.sigmf-data": raw}
    rows = "".join(
        f"{n / rate:.12e};{v.real:.9g};{v.imag:.9g}\r\n" for n, v in enumerate(x.tolist())
    )
    return {
        "column.mat": mat5(iq=x.astype("c16")[:, None], Fs=rate),
        "row.mat": mat5(True, Y=x[None], XDelta=1 / rate, t=np.arange(len(x))),
        "parts.mat": mat5(True, I=pairs[:, 0], Q=pairs[:, 1], sampleRate=rate),
        "pairs.mat": mat5(capture={"data": pairs.T, "fs": rate}),
        "plain73.mat": mat73(x, rate),
        "chunked73.mat": mat73(x, rate, compression="gzip"),
        "x.iq.tar": tar({"x.int16": raw, "x.xml": iq_xml(len(x), rate)}),
        "x.wv": b"{TYPE:SMU-WV}{CLOCK:%f}{WAVEFORM-%d:#%b}" % (rate, len(raw) + 1, raw),
        "iq.wfm": tektronix(
            raw, rate, b"tekmeta!IQ_centerFrequency\3" + struct.pack("<d", 7987.2e6)
        ),
        "x.tmp": _packed(512, *blue) + raw,
        "x.sdriq": sdriq + struct.pack("<I", zlib.crc32(sdriq)) + raw,
        "iq.csv": ("Zeit;I;Q\r\n" + rows.replace(".", ",")).encode("utf-16"),
        "x_998.4Msps.cs16.gz": gzip.compress(raw, 1),
        "x_998.4Msps.cs16.zst": zstandard.ZstdCompressor(write_checksum=True).compress(raw),
        "x.sigmf.xz": lzma.compress(tar(sigmf), preset=0),
        "x.sigmf.zip": zipped(sigmf),
    }


def oscilloscopes(values, rate):
    """Real int16 in every oscilloscope's container, by file name."""
    raw, count = values.tobytes(), len(values)
    keysight = (0, "<4sii", b"AG10", 0, 1), (12, "<iiii", 140, 1, 1, count), (44, "<d", 1 / rate)
    lecroy = (
        (0, "8s", b"WAVEDESC"),
        (32, "<hhi", 1, 1, 346),
        (60, "<i", len(raw)),
        (116, "<i", count),
    )
    return {
        "x.bin": _packed(164, *keysight, (152, "<ihhi", 12, 1, 4, 4 * count))
        + (values / 32768).astype("<f4").tobytes(),
        "x.trc": _packed(346, *lecroy, (176, "<f", 1 / rate)) + raw,
        "x.wfm": tektronix(raw, rate),
    }


def segmented(segments, seconds, rate):
    """Real int16 segments whose first samples come at these times, as each scope saves them.

    A scope states its trigger's time, and then the first sample's from there.
    """
    count, size, raw = len(segments), len(segments[0]), np.concatenate(segments).tobytes()
    delays = np.linspace(0.1, 0.9, count) / rate
    triggers = np.subtract(seconds, delays).tolist()
    keysight = b"".join(
        _packed(
            152,
            (0, "<iiii", 140, 1, 1, size),
            (32, "<dd", 1 / rate, delays[n]),
            (112, "<16sdI", label, triggers[n], n + 1),
            (140, "<ihhi", 12, 1, 4, 4 * size),
        )
        + (own / scale).astype("<f4").tobytes()
        for label, scale in ((b"Channel 1", 32768), (b"Channel 3", -32768))[: 1 + (count < 99)]
        for n, own in enumerate(segments)
    )
    lecroy = (0, "8s", b"WAVEDESC"), (32, "<hhi8xi8xi", 1, 1, 346, 16 * count, len(raw))
    lecroy += (116, "<i", count * size), (144, "<i", count), (176, "<f", 1 / rate)
    specs = [
        struct.pack(
            "<iddi", 0, delay * rate, (time + 0.9999) % 1, 1_700_000_000 + int(time + 0.9999)
        )
        for time, delay in zip(triggers, delays, strict=True)
    ]
    tek = (
        (0, "10s", b"\x0f\x0f:WFM#003"),
        (15, "<Bi", 2, 838 + 54 * (count - 1)),
        (72, "<I", count - 1),
    )
    tek += (
        (488, "<d", 1 / rate),
        (784, "24s", specs[0]),
        (822, "<III", 32, 32 + 2 * size, 64 + 2 * size),
    )
    charged = b"".join(np.pad(own, 16).tobytes() for own in segments)
    return {
        "segments.bin": struct.pack("<4sii", b"AG10", 0, count * (1 + (count < 99))) + keysight,
        "segments.trc": _packed(346, *lecroy) + np.c_[triggers, delays].tobytes() + raw,
        "segments.wfm": _packed(838, *tek)
        + b"".join(specs[1:])
        + bytes(30 * (count - 1))
        + charged
        + bytes(8),
    }


def segmented_wv(parts, rates):
    raw, lengths = np.concatenate(parts).tobytes(), ",".join(str(len(each)) for each in parts)
    tags = f"{{TYPE:SMU-MWV}}{{MWV_SEGMENT_LENGTH:{lengths}}}{{CLOCK:{max(rates)}}}"
    tags += f"{{MWV_SEGMENT_CLOCK:{','.join(map(str, rates))}}}{{WAVEFORM-{len(raw) + 1}:#"
    return tags.encode() + raw + b"}"


def _table(head, *columns, separator=","):
    np.savetxt(
        text := io.StringIO(), np.column_stack(columns), "%.9e", separator, header=head, comments=""
    )
    return text.getvalue().encode()


def vendors_layouts(pairs, rate=998.4e6, center=6489.6e6):
    """cs16 in the layouts that state a frequency, by file name."""
    i, q = pairs.T / 32768
    both, raw = pairs.ravel() / 32768, pairs.tobytes()
    keyword = struct.pack("<ihbcd", 24, 16, 7, b"D", center) + b"RF_FREQ\0"
    blocks = -(-len(raw) // 512)
    blue = (0, "12s", b"BLUEEEEIEEEI"), (24, "<iiddi2s", 1 + blocks, 24, 512, len(raw), 1000, b"CI")
    blue += (56, "<d", 631_152_000 + 1.7e9), (264, "<d", 1 / rate)
    xml = iq_xml(len(i), rate).replace(
        b"<RS>",
        b"<RS><Name>Python iq.tar Writer</Name><NumberOfChannels>2</NumberOfChannels>"
        b"<DateTime>2023-11-14T22:13:20</DateTime><CenterFrequency>%f</CenterFrequency>" % center,
    )
    return {
        "vsa.csv": _table(f"InputZoom,TRUE\nInputCenter,{center}\nXDelta,{1 / rate}\nY,", i, q),
        "rs.csv": _table(
            f"Format;complex\nCh1_Clock[Hz];{rate}\nCh1_CenterFrequency[Hz];{center}\nCh1_I;Ch1_Q",
            *(i, q),
            separator=";",
        ),
        "tek.csv": _table(
            f"Sample Interval,{0.5 / rate:.8e}\nIQ_centerFrequency,{center}\n\nLabels,\nTIME,CH1",
            *(np.arange(len(both)) / (2 * rate), both),
        ),
        "tuned.blue": _packed(512, *blue) + raw.ljust(512 * blocks, b"\0") + keyword,
        "planar.iq.tar": tar({"x.int16": raw + bytes(len(raw)), "x.xml": xml}),
    }
