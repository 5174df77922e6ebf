"""Finite-difference methods."""
