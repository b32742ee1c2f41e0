"""Numerical methods that know no statistics. Pure JAX."""
