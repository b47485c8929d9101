"""Decoding: from candidates to frames, at every sample rate."""
