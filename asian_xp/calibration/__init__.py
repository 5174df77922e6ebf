"""Calibration: quoted prices and a starting model come in, and a fitted model goes out."""
