"""The long-running process: start-up, supervision, signals and shutdown."""
