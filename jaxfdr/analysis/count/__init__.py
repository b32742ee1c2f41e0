"""The tally of the values, their rounding, and the intervals that they stand for."""
