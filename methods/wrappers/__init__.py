"""Favours that any method can be given: a correction by its residuals, and a table."""
