"""From bytes to named arrays: one file for each format, which knows nothing of runs or axes."""
