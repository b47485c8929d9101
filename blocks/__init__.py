"""The stages of the stream: sources, ring, kernels, detectors, events and sinks."""
