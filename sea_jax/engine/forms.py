"""Which form of the loop suits a round, a block and a device. The thresholds were set by timing."""

import math
from typing import NamedTuple

import jax

from sea_jax._tracing import jaxprs
from sea_jax.engine.compiler import fast_path, one_kernel, parameters
from sea_jax.engine.loops import PLAIN, Form
from sea_jax.engine.schedule import devices
from sea_jax.engine.single_seed import Traced

LANES = 64
_SPARE = 3  # turns of each marked loop in an accelerator's second program, which does not wait for the host either
_LONG_ROUND = 900  # equations
_LONGEST_WINDOW = 2**14


class Forms(NamedTuple):
    """The program that runs first, and the fuller ones that in turn rerun a window for the seeds that it failed.

    They round differently. So windows end at fixed rounds, and the clock never decides which one gave a number.
    """

    first: Form = PLAIN
    reruns: tuple[Form, ...] = ()
    window: int = 0

    def window_end(self, done: int) -> int:
        """The first windows are short, since the first rounds are often the hard ones."""
        return next(
            (end for end in (16, 256, 4096) if done < end < self.window),
            (done // self.window + 1) * self.window,
        )


def is_accelerator(device: jax.Device) -> bool:
    """Whether it gets an accelerator's loop. The tests change this, to run that loop on a CPU."""
    return not devices.is_cpu(device)


def choose(
    traced: Traced, dim: int, size: int, turns: int | None, is_sparse: bool = False
) -> Forms:
    """For blocks of `size` seeds. `turns` is given for an accelerator."""
    if traced.round.effects or traced.snapshot.effects:
        return Forms()  # the other forms may run a round twice, or run idle ones
    if not _control_flow_is_understood(traced):
        return Forms()
    if is_sparse and turns is None:  # as separate kernels, XLA passes its tiny sums between threads
        if size == 1 and one_kernel.fits_sparse(jaxprs.equations(traced.round)):
            return Forms(Form(depth=0, without_vmap=True))
        return Forms()
    reruns: tuple[Form, ...]
    if turns is not None:
        first, reruns = (
            Form(size, turns=turns),
            (Form(size, True, turns=turns, spare=_SPARE), PLAIN),
        )
    elif not one_kernel.fits(
        kept := [*fast_path.equations(traced.round), *jaxprs.equations(traced.snapshot)]
    ):
        return Forms()  # as separate kernels, the seeds are no better last than first
    else:
        first = _in_kernels(len(kept) > _LONG_ROUND, dim, size)
        reruns = (first if one_kernel.fits(jaxprs.equations(traced.round)) else PLAIN,)
    if not fast_path.differs(traced.round, straight=turns is not None):
        return Forms(first)
    return Forms(
        first._replace(fast_path=True),
        reruns,
        _window(traced, size, 2**30 if turns is None else 2**35),
    )


def _control_flow_is_understood(traced: Traced) -> bool:
    """The quick forms take calls, branches and loops apart, which one unknown parameter makes unsafe."""
    return all(
        parameters.are_understood(equation)
        for equation in jaxprs.equations(traced.round)
        if equation.primitive.name in ("cond", "while") or jaxprs.called(equation) is not None
    )


def _in_kernels(is_long: bool, dim: int, size: int) -> Form:
    if size <= (8 if is_long else 2 if dim <= 12 else 4):
        return Form(1, depth=0)  # too few to fill a vector, so they run one after another
    # In pieces, a long round compiles two or three times as fast, and runs a tenth to a quarter slower.
    return Form(min(LANES, 16 * math.ceil(size / 16)), depth=4 if is_long else 2)


def _window(traced: Traced, size: int, budget: int) -> int:
    """Rounds that handle about `budget` numbers, but enough to outweigh a copy of the state."""
    work, state = (
        max(jaxprs.work(traced.round), 1),
        sum(kind.size for kind in traced.round.out_avals),
    )
    return min(
        _LONGEST_WINDOW, 2 ** round(math.log2(max(budget / (work * size), 1024 * state / work, 1)))
    )
