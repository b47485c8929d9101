"""Monte Carlo studies of the detectors, as tables and plots."""
