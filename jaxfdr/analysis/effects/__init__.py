"""The stages of `fit_effects`."""
