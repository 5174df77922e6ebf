"""Simulation under `Heston` and `Levy`: samplers of jumps, steps, and prices from those."""
