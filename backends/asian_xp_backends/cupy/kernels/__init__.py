"""A task as generated CUDA, in which a team of threads takes each contract. See docs/gpu.md.

`recording` writes down the solver with its loops, `statements` lowers that to lines of C, `phases`
fuses them, `memory` places their arrays, and `source` prints the kernels. None imports CuPy.
"""
