"""File formats, one a file. readers.py lists them."""
