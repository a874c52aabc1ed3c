"""The HTML report, with its style and script."""
