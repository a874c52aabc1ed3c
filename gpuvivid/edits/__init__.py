"""The NumPy twins of the steps in kernels/edits."""
