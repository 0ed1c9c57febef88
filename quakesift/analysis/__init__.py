"""Work on a catalogue's events: reading their waveforms, calling the methods, and storing what comes of it."""
