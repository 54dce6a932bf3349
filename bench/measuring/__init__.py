"""What the numbers are: metrics, timing, the solver's ladder, speedups and records."""
