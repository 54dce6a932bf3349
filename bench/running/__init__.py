"""The stages of a comparison, their order, and the folder that they write."""
