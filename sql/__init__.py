"""The derivation and the result views, created in the order of their file names."""
