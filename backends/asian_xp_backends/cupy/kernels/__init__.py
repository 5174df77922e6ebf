"""A task as generated CUDA, in which a team of threads takes each contract. See docs/gpu.md.

`programs` runs the stages: `recording` writes down the solver with its loops, `statements` lowers
that to lines of C, `drafts` fuses them into kernels, and `source` finishes each. Only `launcher`,
which runs the result, imports CuPy.
"""
