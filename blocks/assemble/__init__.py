"""From hits to events."""
