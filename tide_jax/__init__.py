"""TIDE in JAX and Flax."""
