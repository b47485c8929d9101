"""A report for people: logs read back, tables in words, and the page."""
