"""Arithmetic that knows no model: exact derivatives, far tails, tiled sums and the JAX runtime."""
