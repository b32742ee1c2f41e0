"""The model in which covariates shift each test's odds of being real."""
