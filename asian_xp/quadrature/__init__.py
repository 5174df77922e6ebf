"""`Quadrature`.

In: one tile, as a `DenseSum`. Out: its `Solution`. `_direction` takes one factor exactly. What is
left is expanded by `_series`, or its leading `_factors` are summed over the `_rules` by `_nodes`.
`_guards` look for what those would miss.
"""
