"""The live web monitor: an ordinary subscriber that serves a page and metrics."""
