"""The processes that score a dataset's files."""
