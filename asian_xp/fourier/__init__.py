"""The methods that work on a model's transform, for `Heston` and `Levy`.

`inversion.py` prices geometric averages and single fixings by one integral. `convolution.py`
prices arithmetic averages under `Levy`, from fixing to fixing. See docs/heston-and-jumps.md.
"""
