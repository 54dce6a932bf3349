"""Methods that reduce a linear system's matrices, and need no snapshots of its state."""
