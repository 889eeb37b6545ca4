"""Who gets which slot: the smoothed dual, rounding and local search."""
