"""Compiled per-sample code, and the vector helpers it is written with."""
