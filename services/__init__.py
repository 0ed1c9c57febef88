"""The daemon's services. Each has one job, and runs until it is cancelled."""
