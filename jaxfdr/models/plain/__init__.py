"""One family of p-values: count, find the null, diagnose, estimate, score and bound.

`evidence.py` runs these steps. `tally.py` counts the values. `rounding.py` and `intervals.py` find
the interval that each stands for. `nulls.py` or `permutation.py` may estimate the null.
`pure/shape.py` fits the counts and diagnoses their shape, under `vmap` if the families are many.
`estimate.py` turns that into a `FamilyFit`, which `vouching.py` may withhold. From it `scores.py`
makes each test's figures and the list, and `bounds.py` the bounds.
"""
