"""Classical methods: interpolation, and models on a linear or quadratic basis.

SciPy is imported where it is used: that takes longer than loading a model and answering a query.
"""
