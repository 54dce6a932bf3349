"""Models of runs with inputs that are learned from snapshots and signals: `dmdc`, and `opinf`."""
