"""The paper's estimators, one to a file, and a folder for each further model. Pure JAX."""
