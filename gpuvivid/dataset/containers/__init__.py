"""Reads the files that hold many pictures: tar, zip, Parquet and Arrow."""
