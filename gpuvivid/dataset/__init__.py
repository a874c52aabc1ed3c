"""Scores many files: listing, workers, the journal that resumes a run, and results."""
