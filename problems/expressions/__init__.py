"""The expressions of `--quantity`.

`tokens` and `parsing` turn text into `terms`, which compute its value. `forms` gives a term's
coefficients for an export, and `bounds` its error from the errors of the fields.
"""
