"""Print a receiver's detections until its run ends. It needs only pyzmq.

python examples/subscriber.py tcp://127.0.0.1:5556
"""

import json
import sys

import zmq

socket = zmq.Context().socket(zmq.SUB)
socket.subscribe("detection")
socket.subscribe("summary")
socket.connect(sys.argv[1] if len(sys.argv) > 1 else "tcp://127.0.0.1:5556")

seen = 0
while True:
    topic, body = socket.recv_multipart()
    message = json.loads(body)
    if topic == b"summary":
        print(f"got {seen} of {message['detections']} detections")
        break
    seen += 1
    print(f"UWB at sample {message['start_sample']} for {message['duration_s'] * 1e6:.0f} us")
