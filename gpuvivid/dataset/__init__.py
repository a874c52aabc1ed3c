"""Many files: where they come from, who scores them, and where their rows go."""
