"""A GNU Radio flowgraph that sends rxpipe a cf32 recording, and prints the detections.

    rxpipe detect zmq-pull:tcp://127.0.0.1:5555 --format cf32 --publish-pmt tcp://127.0.0.1:5557
    python3 examples/gnuradio_round_trip.py capture.cf32 998.4e6

Run it with the Python that has GNU Radio. For a radio, replace the file source.
"""

import argparse
import contextlib
import json
import time

import pmt
from gnuradio import blocks, gr, zeromq


class Printer(gr.basic_block):
    def __init__(self) -> None:
        super().__init__(name="printer", in_sig=None, out_sig=None)
        self.message_port_register_in(pmt.intern("in"))
        self.set_msg_handler(pmt.intern("in"), self.show)

    def show(self, message: object) -> None:
        print(json.dumps(pmt.to_python(message)), flush=True)


parser = argparse.ArgumentParser()
parser.add_argument("recording")
parser.add_argument("rate", type=float)
parser.add_argument("--samples", default="tcp://127.0.0.1:5555")
parser.add_argument("--detections", default="tcp://127.0.0.1:5557")
parser.add_argument("--seconds", type=float, default=10, help="how long to run")
arguments = parser.parse_args()

source = blocks.file_source(gr.sizeof_gr_complex, arguments.recording, False)
# A radio's source block sends rx_rate itself. A file needs it added.
tag = gr.tag_t()
tag.key, tag.value = pmt.intern("rx_rate"), pmt.from_double(arguments.rate)
tagger = blocks.vector_source_c([0] * 65536, True, 1, [tag])
tagged = blocks.add_cc()
sink = zeromq.push_sink(gr.sizeof_gr_complex, 1, arguments.samples, 100, True, -1)
detections = zeromq.sub_msg_source(arguments.detections, 100, False)
printer = Printer()

graph = gr.top_block()
graph.connect(source, (tagged, 0))
graph.connect(tagger, (tagged, 1))
graph.connect(tagged, sink)
graph.msg_connect(detections, "out", printer, "in")
graph.start()
with contextlib.suppress(KeyboardInterrupt):
    time.sleep(arguments.seconds)
graph.stop()
graph.wait()
