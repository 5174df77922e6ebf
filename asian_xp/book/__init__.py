"""Books of trades, from files or frames to prices and reports.

Data flows through these folders in order, and each imports only from those before it:
`notation`, `files`, `market`, `trades`, `valuation` and `reports`. The modules `frames` and `desk`
come last, and have the functions that users call.
"""
