"""Classical methods: interpolation, and models on a linear or quadratic basis."""
