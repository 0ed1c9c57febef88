"""The waveforms of one event, station by station: what its picks and its size are measured on."""
