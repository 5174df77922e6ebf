"""The two-state solver."""
