"""Running a receiver. Start at pipeline.py."""
