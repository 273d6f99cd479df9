"""What can go wrong inside compiled code, where nothing can be raised, and the library's warnings.

A learner or the engine sets a `Status` flag for the seed that is in trouble, and the run goes on.
Afterwards, one `SimulationWarning` counts the seeds that have a flag.
"""

import enum
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from jax import Array


class Status(enum.IntFlag):
    """Flags for one seed, or-ed together. Once set, a flag stays set.

    `result.status` is an integer array of shape (seeds,), and `learner.status(state)` an integer
    scalar. A flag's `advice` says what it means.

    >>> learner = sea.OONS(domain=sea.Ball(1.0), lipschitz=1.0)
    >>> state = learner.update(learner.init(jnp.zeros(2)), sea.linear(jnp.array([3.0, 0.0])))
    >>> sea.Status(int(learner.status(state)))
    <Status.LIPSCHITZ: 2>
    """

    OK = 0
    NON_FINITE = 1
    LIPSCHITZ = 2
    HORIZON = 4
    INEXACT = 8
    BAD_START = 16
    OVERWRITTEN = 32

    @property
    def advice(self) -> str:
        """What happened, and what to do about it."""
        return "; ".join(_ADVICE[flag] for flag in self)

    def where(self, condition: "Array") -> "Array":
        """This flag where the boolean array `condition` holds and 0 elsewhere, as int32."""
        return condition.astype("int32") * int(self)


# Each continues a sentence whose subject is some seeds.
_ADVICE = {
    Status.NON_FINITE: (
        "met a non-finite value (NaN or infinity): check the loss, rescale it, or use float64"
    ),
    Status.LIPSCHITZ: (
        "saw a gradient beyond the promised Lipschitz constant or range, which voids the "
        "guarantee: raise lipschitz or loss_range, or use CLAOONS, which needs none"
    ),
    Status.HORIZON: "ran past the learner's horizon, which voids the guarantee: raise horizon",
    Status.INEXACT: (
        "had a step that could not be solved to tolerance: use float64, or rescale the loss"
    ),
    Status.BAD_START: "started outside the learner's domain: pass a feasible x0",
    Status.OVERWRITTEN: (
        "undid a change that was made to the parameters between two updates: call init again "
        "after loading weights, put to_optax last in its chain, or use autoscale"
    ),
}


class SimulationWarning(UserWarning):
    """Some seeds of a run ended with a bad `Status`, or a checkpoint could not be read or written.

    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", sea.SimulationWarning)  # make it fatal
    """


class DataNotice(UserWarning):
    """A table was changed on the way in.

    For example, a column was encoded or left out, rows were dropped, or an encoding was assumed.

    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", sea.DataNotice)  # once you have read it
    """
