"""The commands of `rombench`."""
