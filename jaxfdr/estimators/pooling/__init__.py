"""Families of tests that share strength, in pure JAX."""
