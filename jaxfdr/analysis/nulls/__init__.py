"""The empirical and the permutation null."""
