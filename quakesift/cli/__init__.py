"""The command line. `app` only declares it; each command's work is imported when it runs."""
