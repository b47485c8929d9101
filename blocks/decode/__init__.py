"""From an event's samples to its frames."""
