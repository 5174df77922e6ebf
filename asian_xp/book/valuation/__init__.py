"""Pricing a whole book, a partition at a time, here or on a cluster.

A book and its options come in to `open_book`. Each partition is parsed, gathered into batches of
contracts and priced. Result columns, faults, warnings and sums by underlying go out. `risk` and
`explain` are other work for each partition, in place of its prices.
"""
