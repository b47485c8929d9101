"""Per-sample code, one equation a file."""
