"""The simulator: UWB transmitters, channels, interference and an imperfect receiver."""
