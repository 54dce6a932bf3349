"""The built-in PDEs, one to a file."""
