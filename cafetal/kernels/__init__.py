"""How equations are stepped. Kernels see arrays and numbers only."""
