"""Class labels: the one rule for reading them, and matching them to a model's classes."""
