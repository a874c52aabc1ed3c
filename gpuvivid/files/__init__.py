"""One file scored or enhanced."""
