"""The caller's values, families, covariates and relabellings."""
