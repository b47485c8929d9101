"""The detectors of Wang, Ma, Chen and Guan, arXiv:1406.7124, and their baseline."""
