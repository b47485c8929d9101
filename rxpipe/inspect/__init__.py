"""What a recording holds, as figures and as a plot."""
