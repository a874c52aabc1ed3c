"""The table of measures, and the NumPy twins of the steps in kernels/measures."""
