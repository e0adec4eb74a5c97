"""Whole sets of pictures: the named ones, and finding, measuring and keeping any other."""
