import zmq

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
            got = list(subscription)
    assert [message.seq for message in got] == [3, 4, 5, 8]
    assert got[2] == rxpipe.Missed("r", "gap", 5, 3)
    assert subscription.malformed == 3
