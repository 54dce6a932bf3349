"""Networks that decode a latent state, which is stepped in time or predicted."""
