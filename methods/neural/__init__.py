"""What networks of (parameters, time, point) share: scaling, sampling and training."""
