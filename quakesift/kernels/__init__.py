"""Fast loops: arrays in, arrays out. NaN marks a missing sample."""
