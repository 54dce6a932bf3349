"""What to compare: plans, method specs, presets and thinning."""
