"""Compiled code. Kernels allocate nothing: their callers own the arrays that they fill."""
