"""Measures against people's ratings."""
