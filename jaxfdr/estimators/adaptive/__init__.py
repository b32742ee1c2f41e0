"""The default method of `fit`."""
