"""From named arrays to Trajectories: pure functions that return their findings and notes."""
