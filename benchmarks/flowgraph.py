"""omega1's block sums from GNU Radio's stock blocks. Prints samples a second.

Run it with the Python that has GNU Radio: flowgraph.py FILE.cs16 SAMPLES
"""

import math
import sys
import time

from gnuradio import blocks, gr

path, count = sys.argv[1], int(sys.argv[2])
graph = gr.top_block()
source = blocks.file_source(2 * gr.sizeof_short, path, False, 0, count)
samples = blocks.interleaved_short_to_complex(True)
graph.connect(source, samples)
for lag in (2, 4):
    product = blocks.multiply_conjugate_cc()
    graph.connect(samples, blocks.delay(gr.sizeof_gr_complex, lag), (product, 0))
    graph.connect(samples, (product, 1))
    for cycle in (0.0624, -0.0624):
        graph.connect(
            product,
            blocks.rotator_cc(-2 * math.pi * cycle),
            blocks.integrate_cc(200),
            blocks.null_sink(gr.sizeof_gr_complex),
        )
began = time.perf_counter()
graph.run()
print(count / (time.perf_counter() - began))
