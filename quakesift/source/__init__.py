"""What waveforms say of an earthquake's source: its size, spectrum and mechanism, and the stress behind many."""
