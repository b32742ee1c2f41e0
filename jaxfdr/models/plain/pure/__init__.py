"""The mathematics, in pure JAX."""
