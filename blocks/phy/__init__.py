"""The IEEE 802.15.4a/z high-rate pulse (HRP) physical layer. It knows nothing of samples."""
