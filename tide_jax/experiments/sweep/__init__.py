"""A series of runs: its definition, its trials, and the summary of their scores."""
