"""What an estimator is given. Anything that can tell which points lie in it can be weighed."""

from relcli.numerics.arrays import Array


class PerformanceFunction:
    """The region of standard normal space where `values` is negative. Lower values lead towards it."""

    dimension: int
    undefined = 0  # how many of its values so far were not numbers

    def values(self, u: Array) -> Array:
        """At many points, one to a column."""
        raise NotImplementedError
