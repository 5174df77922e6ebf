"""A book's rows as trades.

A `Partition` of the book's cells comes in, with the `Market` and the `History`. It goes out with
an array for each column, its blanks filled, and a fault for each bad row. Each month of a strip
becomes a row of its own.
"""
