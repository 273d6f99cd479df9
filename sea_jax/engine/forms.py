"""The forms in which the loop can be compiled, and which of them suit a round, a block, a device.

`programs.Program` calls `choose`, and `loops.advance` builds the loop that a `Form` describes:

- Plain: `jax.vmap` of the round, inside a loop. It works for anything.
- Few kernels, for a CPU: the seeds are on the last axis, and XLA compiles the loop as one function
  or a few.
- Counted, for an accelerator: the seeds are on the last axis, and the loop has a fixed number of
  iterations, so that the device never waits for the host.

The last two run the fast path where the round has one. `choose` then also names the forms that
make up for what the fast path leaves out. `schedule/reruns.py` tells how they are used.

The thresholds in this module were set by timing.
"""

import math
from typing import NamedTuple

import jax

from sea_jax._tracing import jaxprs
from sea_jax.engine import platforms
from sea_jax.engine.compiler import fast_path, one_kernel, parameters
from sea_jax.engine.traces import Traced

# A CPU's seed group is a multiple of the first, and at most the second.
_GROUP_SIZE_STEP = 16
_LARGEST_GROUP = 64
# If a seed's state has a larger array, the largest group would not stay in the processor's cache.
_MOST_BYTES_FOR_LARGEST_GROUP = 4800

_LONG_ROUND = 900  # equations. A longer round is cut into several kernels.
_LONGEST_ROUND = 5000  # equations. In kernels, a longer round would take minutes to compile.
_SPARE_ITERATIONS = 3  # for each annotated loop, in an accelerator's first rerun

# Values of `Form.kernel_depth`. The nest of loops is over seed groups, snapshot rounds and rounds.
ONE_KERNEL = 0
_KERNEL_FOR_EACH_GROUP = 2
_ROUND_IN_PIECES = 4

# The first segments are short, since the first rounds are often those that need a rerun.
_EARLY_SEGMENT_ENDS = (16, 256, 4096)
_LONGEST_SEGMENT = 2**14
# About how many numbers a block handles in one segment.
_CPU_SEGMENT_WORK = 2**30
_ACCELERATOR_SEGMENT_WORK = 2**35
# The state is copied at the start of a segment, which should handle this many times more numbers.
_WORK_PER_STATE_COPY = 1024


class Sizes(NamedTuple):
    """The sizes that are fixed when a block's loop is compiled.

    Attributes:
        seeds: The number of seeds in a block.
        snapshots_per_call: The number of snapshot rounds in one call of the loop.
        rounds_per_snapshot: As in `Form` for an accelerator, and None for a CPU.
        is_brief: Whether the run is so small that it should take the form that compiles soonest.
    """

    seeds: int
    snapshots_per_call: int
    rounds_per_snapshot: int | None
    is_brief: bool = False


class Form(NamedTuple):
    """How the loop is compiled. The default is the plain form.

    Attributes:
        group_size: How many seeds go through a round together, on the last axis. With None, the
            whole block goes through `jax.vmap`.
        fast_path: Whether it runs the fast path, and so may find that a seed needs a rerun.
        kernel_depth: For a CPU, the `depth` to which `kernels.call` takes the nest of loops apart.
            With None, XLA chooses its kernels itself.
        rounds_per_snapshot: For an accelerator, the number of iterations that the loop takes to
            each snapshot round. It idles in any that are left over.
        spare_iterations: For an accelerator's fast path, how many iterations an annotated loop
            gets beyond its typical number.
        without_vmap: Whether a block of one seed runs with no batching at all.
    """

    group_size: int | None = None
    fast_path: bool = False
    kernel_depth: int | None = None
    rounds_per_snapshot: int | None = None
    spare_iterations: int = 0
    without_vmap: bool = False

    @property
    def is_rewritten(self) -> bool:
        """Whether `compiler/` rewrites the loop in this form."""
        return self.group_size is not None or self.kernel_depth is not None

    @property
    def is_seed_by_seed(self) -> bool:
        """Whether a CPU's kernel runs one seed at a time, by `compiler/lone_seed.py`."""
        return self.group_size == 1 and self.kernel_depth is not None


PLAIN = Form()
SEED_BY_SEED = Form(group_size=1, kernel_depth=ONE_KERNEL)


class Forms(NamedTuple):
    """All the forms that one block may need.

    Different forms round differently. So segments end at fixed rounds, and the clock never decides
    which form gave a number.

    Attributes:
        first: The form that runs every round.
        reruns: The forms that run a segment again, in this order, for the seeds that still need a
            rerun. The last one runs the full round. There are none if `first` does.
        segment_length: The number of rounds in a segment, if there are reruns.
    """

    first: Form = PLAIN
    reruns: tuple[Form, ...] = ()
    segment_length: int = 0

    def segment_end(self, rounds_done: int) -> int:
        """The last round of the segment that goes on after round `rounds_done`."""
        for early_end in _EARLY_SEGMENT_ENDS:
            if rounds_done < early_end < self.segment_length:
                return early_end
        whole_segments = rounds_done // self.segment_length
        return (whole_segments + 1) * self.segment_length


def is_accelerator(device: jax.Device) -> bool:
    """Whether it gets an accelerator's loop. The tests change this, to run that loop on a CPU."""
    return not platforms.is_cpu(device)


def choose(traced: Traced, dim: int, sizes: Sizes, is_sparse: bool = False) -> Forms:
    """Choose the forms of the loop from the round's jaxpr.

    Args:
        traced: One seed's pass.
        dim: The dimension of a decision.
        sizes: The sizes of a block.
        is_sparse: Whether the round is that of `sparse_round`.
    """
    if traced.round.effects or traced.snapshot.effects:
        return Forms(PLAIN)  # the other forms may run a round twice, or run idle ones
    if not _control_flow_is_understood(traced):
        return Forms(PLAIN)
    if sizes.rounds_per_snapshot is not None:
        return _accelerator_forms(traced, sizes.seeds, sizes.rounds_per_snapshot)
    if is_sparse:
        return _sparse_cpu_forms(traced, sizes.seeds)
    return _cpu_forms(traced, dim, sizes)


def _control_flow_is_understood(traced: Traced) -> bool:
    """Whether calls, branches and loops are safe to take apart. One unknown parameter says no."""
    for equation in jaxprs.equations(traced.round):
        is_call = jaxprs.called(equation) is not None
        is_control_flow = is_call or equation.primitive.name in ("cond", "while")
        if is_control_flow and not parameters.are_understood(equation):
            return False
    return True


def _accelerator_forms(traced: Traced, block_size: int, rounds_per_snapshot: int) -> Forms:
    """The counted form, with the whole block as one seed group, and up to two reruns."""
    counted = Form(group_size=block_size, rounds_per_snapshot=rounds_per_snapshot)
    if not fast_path.differs(traced.round, straight=True):
        return Forms(counted)

    fast = counted._replace(fast_path=True)
    # The first rerun only gives inner loops more iterations, so it does not wait for the host
    # either. The second runs the full round, and does.
    with_spare_iterations = fast._replace(spare_iterations=_SPARE_ITERATIONS)
    return Forms(
        first=fast,
        reruns=(with_spare_iterations, PLAIN),
        segment_length=_segment_length(traced, block_size, _ACCELERATOR_SEGMENT_WORK),
    )


def _sparse_cpu_forms(traced: Traced, block_size: int) -> Forms:
    """One kernel for a single seed. As separate kernels, XLA passes tiny sums between threads."""
    if block_size == 1 and one_kernel.fits_sparse(jaxprs.equations(traced.round)):
        return Forms(Form(kernel_depth=ONE_KERNEL, without_vmap=True))
    return Forms(PLAIN)


def _cpu_forms(traced: Traced, dim: int, sizes: Sizes) -> Forms:
    """The form of few kernels if the fast path allows it, and one rerun with the full round."""
    equations = [*fast_path.equations(traced.round), *jaxprs.equations_on_cpu(traced.snapshot)]
    if len(equations) > _LONGEST_ROUND:
        return Forms(PLAIN)
    if one_kernel.fits(equations):
        in_kernels = _form_in_kernels(traced, dim, sizes, is_long=len(equations) > _LONG_ROUND)
    elif one_kernel.fits_lone_seed(equations):
        in_kernels = SEED_BY_SEED
    else:
        return Forms(PLAIN)  # as separate kernels, the seeds are no better last than first

    if not fast_path.differs(traced.round, straight=False):
        return Forms(in_kernels)

    # What the fast path leaves out may call a library, and then cannot be part of a kernel.
    full_round = list(jaxprs.equations_on_cpu(traced.round))
    full_round_fits = len(full_round) <= _LONGEST_ROUND and one_kernel.fits(full_round)
    rerun = in_kernels if full_round_fits else PLAIN
    return Forms(
        first=in_kernels._replace(fast_path=True),
        reruns=(rerun,),
        segment_length=_segment_length(traced, sizes.seeds, _CPU_SEGMENT_WORK),
    )


def _form_in_kernels(traced: Traced, dim: int, sizes: Sizes, is_long: bool) -> Form:
    """The size of a CPU's seed group, and how finely its loop is cut into kernels."""
    # So few seeds do not fill a vector, and are better run one after another.
    if is_long:
        too_few_seeds = 8
    elif dim <= 12:
        too_few_seeds = 2
    else:
        too_few_seeds = 4
    if sizes.seeds <= too_few_seeds or sizes.is_brief:
        return SEED_BY_SEED

    rounded_size = _GROUP_SIZE_STEP * math.ceil(sizes.seeds / _GROUP_SIZE_STEP)
    group_size = min(_LARGEST_GROUP, rounded_size)
    largest_array = max(leaf.size * leaf.dtype.itemsize for leaf in traced.round.out_avals)
    if largest_array > _MOST_BYTES_FOR_LARGEST_GROUP and not is_long:
        group_size = _GROUP_SIZE_STEP
    # In pieces, a long round compiles two or three times as fast, and runs a tenth to a quarter
    # slower.
    kernel_depth = _ROUND_IN_PIECES if is_long else _KERNEL_FOR_EACH_GROUP
    return Form(group_size=group_size, kernel_depth=kernel_depth)


def _segment_length(traced: Traced, block_size: int, work_budget: int) -> int:
    """A power of two: rounds that handle about `work_budget` numbers, and outweigh a state copy."""
    round_work = max(jaxprs.work(traced.round), 1)
    state_size = sum(leaf.size for leaf in traced.round.out_avals)

    rounds_in_budget = work_budget / (round_work * block_size)
    rounds_to_outweigh_copy = _WORK_PER_STATE_COPY * state_size / round_work
    rounds = max(rounds_in_budget, rounds_to_outweigh_copy, 1)
    nearest_power_of_two = 2 ** round(math.log2(rounds))
    return min(_LONGEST_SEGMENT, nearest_power_of_two)
