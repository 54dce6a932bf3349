"""A saved model's error estimate: how it is measured and stored, and where to run next."""
