"""A linear model with inputs as a file for a controls team: an FMU, or MATLAB matrices."""
