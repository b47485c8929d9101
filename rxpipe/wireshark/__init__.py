"""rxpipe as a capture interface of Wireshark, and its dissector."""
