"""Where a dataset's rows go, and how they are read back."""
