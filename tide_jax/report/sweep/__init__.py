"""A sweep's plots and tables."""
