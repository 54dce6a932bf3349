"""Neural operators that step a state forward in time. They need the `operators` extra."""
