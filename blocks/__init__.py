"""The stages of the stream, and the words that they share."""
