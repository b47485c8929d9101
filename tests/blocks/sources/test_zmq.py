import json
import struct
import subprocess
import sys
import threading
from contextlib import contextmanager, suppress

import msgspec
import numpy as np
import pytest
import zmq
from hypothesis import given, settings
from hypothesis import strategies as st
from support import RATE, ROOT, essence, free_endpoint, need, of, run, scene

import rxpipe
from rxpipe.blocks.samples import SampleType
from rxpipe.blocks.sources import pmt
from rxpipe.blocks.sources.base import Break, Mark
from rxpipe.blocks.sources.zmq_wire import MAGIC, Decoder, Framing

CF32, CS16 = SampleType.parse("cf32"), SampleType.parse("cs16")


def header(offset, *tags):
    body = b"".join(
        struct.pack("<Q", at) + pmt.dumps(key) + pmt.dumps(value) + b"\1" for at, key, value in tags
    )
    return MAGIC + struct.pack("<QQ", offset, len(tags)) + body


def decode(messages, kind=CF32, **framing):
    """The samples, and each gap or tagged mark with the count of samples before it."""
    decoder, raw, news = Decoder(kind, None, Framing(**framing)), b"", []
    fed = [decoder.feed([memoryview(part) for part in parts]) for parts in messages]
    for piece in (piece for pieces in [*fed, decoder.flush()] for piece in pieces):
        if isinstance(piece, memoryview):
            raw += piece
        elif isinstance(piece, Break) or piece.center_freq:
            raw = raw[: len(raw) - len(raw) % kind.size]
            news.append((len(raw) // kind.size, piece))
    return np.frombuffer(raw, kind.scalar).reshape(-1, 2), news


def test_a_loss_just_after_the_first_message_is_not_taken_for_smaller_items():
    messages = [[header(offset) + bytes(8000)] for offset in (0, 2000, 3000, 4000)]
    samples, news = decode(messages)
    assert (len(samples), [gap for _, gap in news]) == (4000, [Break("messages lost", 1000)])


def test_the_first_key_chooses_the_stream():
    with pytest.raises(pmt.Malformed, match="its key is b'B'"):
        decode([[b"A", bytes(8)], [b"B", bytes(8)]])


def test_every_message_that_gnu_radio_wrote_decodes(data):
    folder = data / "gnuradio"
    for name, entry in json.loads((folder / "manifest.json").read_text()).items():
        messages = [
            [(folder / f"{name}.m{m:02}.p{p}.bin").read_bytes() for p in range(len(parts))]
            for m, parts in enumerate(entry["part_bytes"])
        ]
        if name.endswith("_msg"):
            values = [pmt.Reader(parts[0]).value() for parts in messages]
            assert values[0].first == values[2] == {"freq": 915e6, "n": 7}
            assert (values[1].rest.tolist(), values[3]) == ([1, 2, 3], "hello")
            continue
        samples, news = decode(messages, CS16 if "sc16" in name or "short" in name else CF32)
        count = 64 if "odd" in name else 32 if "pmt" in name else 256
        assert samples.tolist() == [[n, -n] for n in range(count)], name
        if name.endswith("tags") and "vlen16" not in name:
            assert news == [
                (0, Mark(1_700_000_000_250_000_000, 915e6)),
                (150, Break("retune", 1000)),
                (150, Mark(1_700_000_000_251_150_000, 916e6)),
            ]


def test_loss_realigns_a_stream_of_half_samples():
    values = np.arange(100, dtype="i2").tobytes()
    messages = [
        [header(a), values[2 * a : 2 * b]] for a, b in [(0, 11), (11, 21), (33, 50), (0, 4)]
    ]
    samples, news = decode(messages, CS16)
    assert samples[:, 0].tolist() == [*range(0, 20, 2), *range(34, 50, 2), 0, 2]
    assert news == [(10, Break("messages lost", 7)), (18, Break("sender restarted"))]


def test_tags_in_the_first_message_wait_for_the_item_size():
    messages = [[header(0, (2, "rx_freq", 5e9)) + bytes(512)], [header(4) + bytes(512)]]
    assert decode(messages)[1] == [(32, Mark(None, 5e9))]


@pytest.mark.parametrize(
    ("message", "tags", "cause"),
    [
        ([bytes(64)], True, "tags mismatch"),
        ([header(0) + bytes(64)], False, "tags mismatch"),
        ([bytes(7)], None, "no whole number"),
        ([b"key", bytes(8), bytes(8)], None, "more parts"),
        ([bytes(2**26 + 8)], None, "limit of 64 MiB"),
        ([MAGIC + struct.pack("<QQ", 0, 2**60)], None, "limit of 4096"),
        ([MAGIC + struct.pack("<QQQ", 0, 1, 0) + b"\7" * 10**6], None, "nested deeper"),
        (
            [MAGIC + struct.pack("<QQQ", 0, 1, 0) + b"\x08\xff\xff\xff\xff" + bytes(10**6)],
            None,
            "limit of 20,000",
        ),
        ([header(0, (0, "rx_rate", float("nan")))], None, "impossible value"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_message_is_refused_by_name(message, tags, cause):
    with pytest.raises(pmt.Malformed, match=cause):
        decode([message], tags=tags)


scalars = (
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**63 - 1)
    | st.floats(allow_nan=False)
    | st.text()
)
values = st.recursive(
    scalars, lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner, min_size=1)
)


@settings(max_examples=200)
@given(
    values,
    st.lists(st.tuples(st.integers(0), st.integers(0, 15)), min_size=1, max_size=4),
    st.integers(0),
)
def test_pmts_round_trip_and_damage_is_only_ever_refused(value, changes, cut):
    assert pmt.Reader(pmt.dumps(value)).value() == value
    message = bytearray(header(0, (0, "rx_time", value), (1, "other", value)))
    for place, byte in changes:
        message[place % len(message)] = byte
    for damaged in (message, message[: cut % len(message)]):
        with suppress(pmt.Malformed):
            Decoder(CF32, 1e6, Framing(tags=True)).feed([memoryview(damaged)])


@pytest.fixture(scope="module")
def signal():
    return scene(signal="fira,dw3000", period="500us", start="30us").render(0, 499_200)


@contextmanager
def sender(kind, messages):
    """Yields the source that will be sent `messages`."""
    with (
        zmq.Context() as context,
        context.socket(zmq.XPUB if kind == "sub" else zmq.PUSH) as socket,
    ):
        socket.linger, socket.sndtimeo, socket.rcvtimeo = 0, 60_000, 60_000
        socket.bind("tcp://127.0.0.1:*")

        def send():
            if kind == "sub":
                socket.recv()
            for parts in messages:
                socket.send_multipart(parts)

        source = f"zmq-{kind}:{socket.last_endpoint.decode()}"
        thread = threading.Thread(target=send)
        thread.start()
        yield source
        thread.join()


@pytest.mark.parametrize("kind", ["sub", "pull"])
def test_raw_messages_that_split_samples_match_replay(signal, kind):
    raw = signal.tobytes()
    with sender(
        kind, [[b"iq", raw[at : at + 30_004]] for at in range(0, len(raw), 30_004)]
    ) as source:
        live = run(source, RATE, format="cf32", duration="500us", publish="none")
    assert essence(live, "time") == essence(run(signal, RATE), "time")


def test_tags_loss_and_junk_on_a_real_socket(signal, caplog):
    first = [(0, "rx_rate", RATE), (0, "rx_freq", 6489.6e6), (0, "rx_time", (1_700_000_000, 0.5))]
    tags = {0: first, 200_000: [(200_000, "rx_freq", 7987.2e6)]}
    messages = [
        [header(at, *tags.get(at, [])) + signal[at : at + 5000].tobytes()]
        for at in range(0, len(signal), 5000)
    ]
    messages[2:4] = [[b"junk"], [MAGIC + b"\xff" * 40]]
    with sender("pull", messages) as source:
        got = run(source, format="cf32", duration=489_200 / RATE, publish="none")
    gaps = [(g.start_sample, g.lost_samples, g.cause) for g in of("gap", got)]
    assert gaps == [(10_000, 10_000, "messages lost"), (200_000, 0, "retune")]
    found = of("detection", got)
    assert [d.center_freq for d in found] == [6489.6e6, 7987.2e6]
    assert (
        found[1].time
        == f"2023-11-14T22:13:20.{500_000_000 + round(found[1].start_sample * 1e9 / RATE)}Z"
    )
    assert (got[0].rate, got[-1].messages_refused, "tags mismatch" in caplog.text) == (
        RATE,
        2,
        True,
    )


def test_a_stream_without_a_rate_asks_for_it():
    with sender("pull", [[bytes(800)]]) as source, pytest.raises(rxpipe.InputError, match="--rate"):
        run(source, format="cf32")


def test_a_silent_stream_still_gives_a_status_and_can_be_fatal():
    messages = rxpipe.receive(
        f"zmq-sub:{free_endpoint()}",
        RATE,
        format="cs16",
        publish="none",
        stall_timeout=1.5,
        exit_on_stall=True,
    )
    assert [next(messages).type for _ in range(2)] == ["start", "status"]
    with pytest.raises(rxpipe.SourceError, match="no samples"):
        list(messages)


def test_a_gnu_radio_flowgraph_gets_back_the_detections_of_replay(signal, tmp_path):
    pythons = [sys.executable, "/usr/bin/python3"]
    check = "{} -c 'from gnuradio import zeromq'"
    python = next((p for p in pythons if not subprocess.getstatusoutput(check.format(p))[0]), None)
    need(python, "GNU Radio")
    signal.tofile(path := tmp_path / "x.cf32")
    samples, back = free_endpoint(), free_endpoint()
    options = ["--samples", samples, "--detections", back, "--seconds", "100"]
    command = [python, ROOT / "examples/gnuradio_round_trip.py", path, str(RATE), *options]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as graph:
        try:
            run(
                f"zmq-pull:{samples}",
                format="cf32",
                duration="500us",
                publish="none",
                publish_pmt=back,
                wait_for=1,
            )
            got = [
                msgspec.json.decode(graph.stdout.readline(), type=rxpipe.Detection)
                for _ in range(2)
            ]
        finally:
            graph.kill()
    assert essence(got, "time") == essence(rxpipe.detect(path, RATE), "time")
