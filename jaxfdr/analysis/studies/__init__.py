"""The stages of `fit_studies`."""
