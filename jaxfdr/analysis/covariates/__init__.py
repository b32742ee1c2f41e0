"""Covariates: their cells, their validity, and the fit."""
