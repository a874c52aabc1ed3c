"""Where a dataset's files come from."""
