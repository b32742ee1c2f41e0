"""The level of the nulls, and the lfdr curves."""
