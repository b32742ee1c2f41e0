"""Estimates with standard errors: the prior of their true effects, and each posterior."""
