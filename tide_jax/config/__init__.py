"""Typed options, and the ways to load and change them."""
