"""Numerics that PDEs share: stencils, time steppers, harmonics and resampling."""
