"""OpenFOAM: its files, whole cases, what a case was given, and the tables that it writes."""
