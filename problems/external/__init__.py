"""A command-line solver as a problem.

A `sweep_file` names a `template` and the `box` of its parameters. The `store` makes and keeps the
runs, `results` turns these into a dataset, and `problem` offers that to a comparison.
"""
