"""What a catalogue says as a whole: its magnitudes, its clustering, its blasts and its migration."""
