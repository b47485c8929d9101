import threading
import time

import zmq
from support import RATE, free_endpoint, noise, run

import rxpipe


def test_jumps_in_seq_are_reported_and_junk_is_passed_over():
    with zmq.Context() as context, context.socket(zmq.XPUB) as sender:
        sender.bind("tcp://127.0.0.1:*")
        with rxpipe.subscribe(sender.last_endpoint.decode(), "gap", timeout=0.5) as subscription:
            assert sender.recv() == b"\x01gap"
            for seq in (3, 4, 8):
                gap = rxpipe.Gap(run="r", seq=seq, start_sample=0, lost_samples=None, cause="test")
                sender.send_multipart([b"gap", gap.to_json()])
                sender.send_multipart([b"gap", b'{"type":"gap","x":' + b"[" * 100_000])
            sender.send_multipart([b"gaps", b'{"type":"gaps","schema":1,"run":"r","seq":0}'])
            got = list(subscription)
    assert [message.seq for message in got] == [3, 4, 5, 8]
    assert got[2] == rxpipe.Missed("r", "gap", 5, 3)
    assert subscription.malformed == 3


BULKY = {"windows": True, "wait_for": 1, "sensor": "x" * 20_000}
"""Messages too large for the system's own buffers to hold them all."""


def narrow_subscriber(endpoint):
    socket = zmq.Context.instance().socket(zmq.SUB)
    socket.rcvhwm, socket.rcvbuf, socket.rcvtimeo = 1, 2**16, 30_000
    socket.subscribe("")
    socket.connect(endpoint)
    return socket


def test_a_replay_that_waited_for_a_slow_subscriber_loses_nothing(monkeypatch):
    monkeypatch.setattr("rxpipe.blocks.sinks.publisher.QUEUE_MESSAGES", 10)
    monkeypatch.setattr("rxpipe.blocks.sinks.publisher.WAITING_QUEUE_MESSAGES", 10)
    endpoint, sent = free_endpoint(), []
    with narrow_subscriber(endpoint) as slow:
        replay = threading.Thread(
            target=lambda: sent.extend(run(noise(4_000_000), RATE, publish=endpoint, **BULKY))
        )
        replay.start()
        got = [slow.recv_multipart()]
        time.sleep(0.5)
        while got[-1][0] != b"summary":
            got.append(slow.recv_multipart())
        replay.join()
    assert [body for _, body in got] == [message.to_json() for message in sent]


def test_a_replay_gives_up_on_a_stalled_subscriber_and_says_so(monkeypatch, caplog):
    monkeypatch.setattr("rxpipe.blocks.sinks.publisher.WAITING_QUEUE_MESSAGES", 10)
    monkeypatch.setattr("rxpipe.blocks.sinks.publisher.STALLED_SECONDS", 0.1)
    monkeypatch.setattr("rxpipe.engine.outputs.PATIENCE_SECONDS", 0.2)
    with narrow_subscriber(endpoint := free_endpoint()):
        assert run(noise(4_000_000), RATE, publish=endpoint, **BULKY)[-1].windows > 790
    assert "no longer waiting" in caplog.text and "did not take its last" in caplog.text
