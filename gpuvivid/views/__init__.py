"""Plots, Jupyter's HTML, comparisons and the report."""
