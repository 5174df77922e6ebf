"""CuPy: each task runs on a GPU as generated CUDA, from `kernels/`. See docs/gpu.md."""
