"""Recorded data: building a catalogue from it, and serving it as a live stream."""
