import numpy as np

from jaxfdr.solvers.arithmetic import invert_positive_definite


def test_the_inverse_is_numpys():
    root = np.random.default_rng(0).normal(size=(30, 30))
    matrix = np.eye(30) + root @ root.T
    np.testing.assert_allclose(invert_positive_definite(matrix), np.linalg.inv(matrix), atol=1e-12)
