"""Declaring options, those of `detect`, and settings files."""
