"""Solver code as a program: `recorder` writes one, `reverse` differentiates it, and
`instructions` turns it into scalar instructions for a kernel. See docs/programs.md."""
