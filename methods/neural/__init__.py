"""What networks of (parameters, time, point) share: scaling, sampling, the optimiser and the training loop."""
