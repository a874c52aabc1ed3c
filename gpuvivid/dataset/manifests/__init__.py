"""Manifests: lists of files as plain text, CSV, JSON or Parquet."""
