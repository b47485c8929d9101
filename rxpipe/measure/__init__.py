"""Measuring a transmitter from the frames that the receiver found. It is offline work."""
