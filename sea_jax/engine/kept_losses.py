"""Evaluating a stream's mean loss and its derivatives from draws that were kept.

Drawing takes most of a simple round, so this is some twenty times as quick as another pass over
the stream. `schedule/replays.py` asks `evaluator_for` whether a pass's draws can be kept, fills a
`KeptLosses` from one pass, and gives its `function` to the search for comparators.

The draws are held in *tiles* of a fixed number of rounds, so that one program serves any length of
run. A tile's arrays have shape (seeds, ..., rounds), so that XLA vectorises along the rounds.
"""

import functools
import math
import threading
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sea_jax._cache import loaded
from sea_jax._cache import programs as cache
from sea_jax._tracing import jaxprs, retrace
from sea_jax.comparators import general, search, tallies
from sea_jax.comparators.cuts import Evaluation
from sea_jax.engine import draws, platforms, xla_options
from sea_jax.engine.forms import PLAIN
from sea_jax.engine.programs import Pass
from sea_jax.engine.scoring import scored
from sea_jax.engine.state_types import shapes

_MOST_BYTES = 2**26  # of the draws that one worker keeps
_SHORTEST_TILE = 256  # rounds
_LOSSES_PER_CALL = 2**14  # a block of few seeds gets longer tiles
_TERMS_PER_SUM = 16  # in the run's precision. The host adds those sums up in float64.

# Limits on the numbers that a program handles for one seed's tile, which it may hold all at once.
_MOST_WORK = 2**26
_MOST_WORK_FOR_HESSIAN = 2**28


class Evaluator:
    """The programs that evaluate the losses of a pass, a tile at a time.

    Attributes:
        keeping_pass: The same pass, but recording its draws.
    """

    def __init__(self, one_seed: Pass) -> None:
        self._version = one_seed.version
        self._env = scored(one_seed.game).env
        self._point = one_seed.x0
        self._lock = threading.Lock()
        with retrace.frozen_at(one_seed.version):
            self._split = draws.split_loss(
                self._env, one_seed.mode, one_seed.carry.env, one_seed.x0
            )
        self._work = jaxprs.work(self._trace_for_one_round(jax.value_and_grad(self._loss, 2)))
        self._has_second_derivative = self._can_trace(jax.hessian(self._loss, 2))
        self.keeping_pass = one_seed.in_mode(one_seed.mode._replace(keeps_draws=True))

    def _loss(self, shared: list[Array], drawn: list[Array], point: Array) -> Array:
        (value,) = self._split.second(shared, drawn, point)
        return value

    def _trace_for_one_round(self, function: Callable[..., object]) -> jaxprs.Jaxpr:
        shared = jax.tree.leaves(self._env)
        drawn = [jax.ShapeDtypeStruct(array.shape, array.dtype) for array in self._split.passed]
        with retrace.at(self._version):
            return jax.make_jaxpr(function)(shared, drawn, self._point)

    def _can_trace(self, function: Callable[..., object]) -> bool:
        try:
            self._trace_for_one_round(function)
        except Exception:  # JAX has many errors for a missing derivative
            return False
        return True

    # The sizes.

    def seeds_that_fit(self, rounds: int) -> int:
        """For how many seeds at once the draws of so many rounds can be kept. It may be 0."""
        passed = self._split.passed
        has_keys = any(jax.dtypes.issubdtype(each.dtype, jax.dtypes.extended) for each in passed)
        if not passed or has_keys:
            return 0  # the loss draws nothing, or draws in the very step that reads the point
        if self._work * _SHORTEST_TILE > _MOST_WORK:
            return 0
        bytes_per_round = sum(array.size * array.dtype.itemsize for array in passed)
        padded_rounds = _SHORTEST_TILE * math.ceil(rounds / _SHORTEST_TILE)
        return _MOST_BYTES // max(bytes_per_round * padded_rounds, 1)

    def tile_length(self, seeds: int, rounds: int) -> int:
        """A power of two, which is long enough to outweigh a call."""
        longest = min(_LOSSES_PER_CALL / seeds, rounds, _MOST_WORK / max(self._work, 1))
        return max(_SHORTEST_TILE, 2 ** math.floor(math.log2(longest)))

    def has_hessian(self, tile_length: int) -> bool:
        dim = self._point.size
        is_small = dim * self._work * tile_length <= _MOST_WORK_FOR_HESSIAN
        return self._has_second_derivative and dim <= search.LARGEST_DENSE and is_small

    # The programs. These two take one seed's tile, of which the first `count` rounds are used.

    def sums(
        self, shared: list[Array], count: Array, tile: list[Array], point: Array
    ) -> tuple[Array, Array, Array]:
        """The values, the gradients and the gradients' sizes, each with a last axis to add up."""
        one_round = jax.value_and_grad(self._loss, 2)
        values, gradients = jax.vmap(one_round, (None, -1, None), -1)(shared, tile, point)
        is_used = jnp.arange(len(values)) < count

        def partial_sums(terms: Array) -> Array:
            terms = jnp.where(is_used, terms, 0)
            return terms.reshape(*terms.shape[:-1], _TERMS_PER_SUM, -1).sum(axis=-2)

        sizes = partial_sums(jnp.abs(gradients)).sum(axis=-1, keepdims=True)
        return partial_sums(values), partial_sums(gradients), sizes

    def hessian(
        self, shared: list[Array], count: Array, tile: list[Array], point: Array
    ) -> tuple[Array]:
        """The Hessian of the summed losses, with a last axis of length 1."""

        def total(x: Array) -> Array:
            values = jax.vmap(self._loss, (None, -1, None))(shared, tile, x)
            return jnp.where(jnp.arange(len(values)) < count, values, 0).sum()

        return (jax.hessian(total)(point)[..., None],)

    def compiled(
        self, function: Callable[..., tuple], device: jax.Device, *arguments: Any
    ) -> jax.stages.Compiled:
        """`_for_each_seed(function)`, compiled for arguments like these."""
        types = shapes(arguments, platforms.sharding_on(device))

        def compile_now() -> jax.stages.Compiled:
            batched = _for_each_seed(function)
            if self._version is not None:
                batched = retrace.auxiliary(batched)
            with retrace.at(self._version), jax.default_matmul_precision("highest"):
                lowered = cache.jit(batched).trace(*types).lower()
            return xla_options.compiled(lowered, PLAIN, device)

        with self._lock:
            return loaded.program((function, *jax.tree.leaves(types)), compile_now)


def _for_each_seed(function: Callable[..., tuple]) -> Callable[..., tuple]:
    """Take the seeds one after another. One that is not wanted costs nothing, and gets zeros."""

    def evaluate_tile(
        shared: list[Array], count: Array, tiles: list[Array], points: Array, is_wanted: Array
    ) -> tuple:
        def one_seed(seed: tuple[list[Array], Array, Array]) -> tuple:
            tile, point, wanted = seed
            evaluate = jax.jit(function)
            types = evaluate.eval_shape(shared, count, tile, point)

            def skip(*_: object) -> tuple:
                return tuple(jnp.zeros(each.shape, each.dtype) for each in types)

            return lax.cond(wanted, evaluate, skip, shared, count, tile, point)

        return lax.map(one_seed, (tiles, points, is_wanted))

    return evaluate_tile


@functools.lru_cache(maxsize=256)
def evaluator_for(one_seed: Pass) -> Evaluator | None:
    """The evaluator for a pass that tallies. None if it needs none, or must replay the stream."""
    if not isinstance(one_seed.carry.tally, tallies.ValueAndGradient):
        return None
    if one_seed.mode.is_plain or not one_seed.is_self_contained:
        return None
    try:
        return Evaluator(one_seed)
    except Exception:
        # A custom derivative that reads the draw from an enclosing function cannot outlive the
        # round's trace. A pass takes its derivative within the round.
        return None


class KeptLosses:
    """A block's losses, from round 1 on.

    Args:
        evaluator: From `evaluator_for`.
        env: The environment, on the device.
        tile_length: From `Evaluator.tile_length`.
        device: Where the draws are kept.
        pause: Is called often, and may raise to stop the work.
    """

    def __init__(
        self,
        evaluator: Evaluator,
        env: object,
        tile_length: int,
        device: jax.Device,
        pause: Callable[[], None],
    ) -> None:
        self._evaluator = evaluator
        self._shared = jax.tree.leaves(env)
        self._tile_length = tile_length
        self._device = device
        self._pause = pause
        self._dtype = np.dtype(evaluator.keeping_pass.x0.dtype)
        self._tiles: list[list[Array]] = []
        self._open_tile: list[np.ndarray] = []
        self._rounds_in_open_tile = 0

    def extend(self, arrays: list[np.ndarray]) -> None:
        """Add the draws of the next rounds. Each array has shape (seeds, rounds, ...)."""
        arrays = [np.moveaxis(array, 1, -1) for array in arrays]
        while arrays[0].shape[-1]:
            first = self._rounds_in_open_tile
            if first == 0:
                shape = self._tile_length
                self._open_tile = [np.empty((*a.shape[:-1], shape), a.dtype) for a in arrays]
            count = min(arrays[0].shape[-1], self._tile_length - first)
            for place, array in zip(self._open_tile, arrays, strict=True):
                place[..., first : first + count] = array[..., :count]
            arrays = [array[..., count:] for array in arrays]
            self._rounds_in_open_tile += count
            if self._rounds_in_open_tile == self._tile_length:
                self.close_tile()

    def close_tile(self) -> None:
        """Put the last rounds on the device. Call it when there are no more."""
        filled = self._rounds_in_open_tile
        if filled == 0:
            return
        # The rounds that are not used must be real draws too, or their derivatives could be NaN.
        for place in self._open_tile:
            place[..., filled:] = place[..., :1]
        self._tiles.append(jax.device_put(self._open_tile, self._device))
        self._rounds_in_open_tile = 0

    def function(self, rounds: int) -> general.Function:
        """Each seed's mean loss over the first so many rounds."""
        means = _Remembered(functools.partial(self._means, self._evaluator.sums, rounds))
        hessians = _Remembered(functools.partial(self._means, self._evaluator.hessian, rounds))
        has_hessian = self._evaluator.has_hessian(self._tile_length)
        return general.Function(
            evaluate=lambda points: Evaluation(*means(points)),
            dtype=self._dtype,
            rounds=rounds,
            hessian=(lambda points: hessians(points)[0]) if has_hessian else None,
        )

    def _means(
        self, function: Callable[..., tuple], rounds: int, points: np.ndarray, is_wanted: np.ndarray
    ) -> list[np.ndarray]:
        """Add up the outputs of one of the evaluator's programs, and divide by the rounds."""
        points = points.astype(self._dtype)
        example = (self._shared, np.int32(0), self._tiles[0], points, is_wanted)
        program = self._evaluator.compiled(function, self._device, *example)

        totals: list[Any] = []
        for index, rounds_before in enumerate(range(0, rounds, self._tile_length)):
            self._pause()
            tile = self._tiles[index]
            count = np.int32(min(self._tile_length, rounds - rounds_before))
            outputs = program(self._shared, count, tile, points, is_wanted)
            sums = [np.einsum("...i->...", np.asarray(output, float)) for output in outputs]
            totals = list(map(np.add, totals, sums)) if totals else sums
        return [total / rounds for total in totals]


class _Remembered:
    """A function of each seed's point, which works only for the seeds whose points have changed.

    Args:
        function: Takes the points and which of them are wanted. It returns arrays by seed.
    """

    def __init__(self, function: Callable[[np.ndarray, np.ndarray], list[np.ndarray]]) -> None:
        self._function = function
        self._points: np.ndarray | float = np.nan
        self._outputs: list[np.ndarray] = []

    def __call__(self, points: np.ndarray) -> list[np.ndarray]:
        has_moved = np.any(points != self._points, axis=1)
        if has_moved.any():
            outputs = self._function(points, has_moved)
            for new, old in zip(outputs, self._outputs, strict=False):
                new[~has_moved] = old[~has_moved]
            self._points = points.copy()
            self._outputs = outputs
        return self._outputs
