"""Methods that are formulas."""
