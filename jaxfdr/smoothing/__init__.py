"""Kernels, scales and the two smoothers. Pure JAX."""
