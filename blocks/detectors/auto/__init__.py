"""The default detector. Start at detector.py."""
