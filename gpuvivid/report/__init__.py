"""Views of results: the HTML report, and comparisons."""
