"""What each fit of the prior hands on."""

from typing import NamedTuple

from jax import Array

from jaxfdr.estimators.effects.model import Prior

# A few tiny effects look like none, and would flatter every sign. These tip the balance.
MADE_UP_NULLS = 6.0
# Most tables have effects that are symmetric, and independent of their standard errors. A prior
# that is not so is charged for this many more parameters.
IF_SKEWED, IF_DEPENDENT = 1.0, 2.0


class Candidate(NamedTuple):
    prior: Prior
    log_likelihood: Array
    parameters: (
        Array  # their effective number, which is less for those that a prior holds; and the charges
    )
