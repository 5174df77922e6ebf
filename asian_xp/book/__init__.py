"""Books of trades in files."""
