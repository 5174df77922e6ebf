"""Our own operations in JAX: a task that calls kernels or is traced, and NaNs' reasons."""
