"""Our own operations in JAX: a task that calls NumPy's kernels or is traced, and NaNs' reasons."""
