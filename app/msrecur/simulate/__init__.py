"""Scenarios, the compiled kernels that simulate and fit them, and the runner that stores the results."""
