"""Colour tags, and the NumPy twins of the steps in kernels/color."""
