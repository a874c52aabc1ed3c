"""The array functions and their results."""
