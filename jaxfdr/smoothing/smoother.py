"""What an estimator may ask of a smoother."""

from typing import Protocol

from jax import Array


class Curve(Protocol):
    """A fitted density, as a function of the position on the scale's axis."""

    def __call__(self, t: Array) -> Array: ...


class Smoother(Protocol):
    """Applies the kernel between *points*, which carry the data, and quadrature *nodes*.

    The exact smoother's points are the observations. The binned smoother's are its nodes.
    """

    @property
    def bandwidth(self) -> Array: ...

    @property
    def points(self) -> Array: ...

    @property
    def widths(self) -> Array:
        """The quadrature weight of each node."""

    @property
    def peak(self) -> Array:
        """K_h(0): what a point adds to the sum at itself."""

    def placement(self) -> tuple[Array, Array]:
        """A column per observation: the points that it is shared between, and its shares."""

    def collect(self, mass: Array) -> Array:
        """Move a mass per observation to the points."""

    def restore(self, values: Array) -> Array:
        """Read a function of the points at each observation."""

    def to_points(self, mass: Array) -> Array:
        """Σ_j mass_j K_h(x - x_j) at each point x."""

    def to_nodes(self, mass: Array) -> Array:
        """The same sum at each node."""

    def from_nodes(self, v: Array) -> Array:
        """∫ K_h(u - x) v(u) du at each point x, the adjoint of `to_nodes`."""

    def curve(self, mass: Array) -> Curve:
        """The same sum as `to_points`, anywhere."""
