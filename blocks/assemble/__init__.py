"""Assembling: from candidates, bursts and frames to numbered events and their detections."""
