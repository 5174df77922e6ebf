"""The lowering for several legs, several assets, strips, cash dividends and normal prices.

In: one tile. `legs` lists its holdings, and `assets` reads their markets. Out: if they all follow
one price, what `one_path` gives; and in general a `DenseSum`, which `dense` builds from the rest.
"""
