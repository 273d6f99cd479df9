"""Running a learner of a linear model through many series, and keeping each of its decisions.

The entry point is `decisions`. Series are `vmap`ped and rows are scanned. Both go to the compiled
program in pieces of a few fixed sizes, so that a table of a new length compiles nothing. On a CPU,
groups of series share out the cores.
"""

import contextlib
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sea_jax._core import field_types, numerics
from sea_jax._core.numerics import dot, select
from sea_jax._core.pytree import Pytree, static
from sea_jax._tracing import retrace
from sea_jax.engine import platforms, scans, state_types
from sea_jax.engine.schedule import devices
from sea_jax.learners.auto.ensemble import Auto
from sea_jax.learners.base import Learner, init_learner
from sea_jax.losses.examples import Example
from sea_jax.losses.score import ScoreLoss

_ROWS_IN_PIECE = 128
_VECTOR_WIDTH = 8
_GROUP_SIZES_ON_CPU = (1, 16)
_GROUP_SIZES_ON_GPU = (1, 16, 256, 4096)
_MOST_MATRIX_CELLS = 2**22  # in a group, if each of its learners holds a d x d matrix


class Rows(NamedTuple):
    """What the learner is taught."""

    features: Any  # (series, rows, d). On the simplex, NaN marks an expert that sleeps.
    targets: Any  # (series, rows)
    weights: Any  # (series, rows): what each loss is multiplied by. A weight of 0 skips the row.
    centres: Any  # (series, rows): what is added to the score `<features, x>`


class Task(Pytree):
    """A learner, and how it is charged."""

    learner: Learner
    start: Any  # (d,): its first point
    loss: ScoreLoss = static()  # compares the score with the target
    on_simplex: bool = static(default=False)  # whether its weights go to the experts awake alone


class Decisions(NamedTuple):
    points: np.ndarray  # (series, rows, d): each was chosen before its row was seen
    status: np.ndarray  # (series,): the bits of `Status` at the end


class _CentredExample(Example):
    """The loss on a row whose score is measured from a centre."""

    centre: Any = None

    def score(self, x: Array) -> Array:
        return self.centre + super().score(x)


def decisions(task: Task, rows: Rows) -> Decisions:
    """Run a fresh learner on each series, in float64."""
    series_count, row_count, dim = rows.features.shape
    points = np.empty((series_count, row_count, dim))
    status = np.empty(series_count, np.int32)

    device = platforms.default_devices()[0]
    group_size = _group_size(series_count, dim, device)
    with _in_float64(device):
        retrace.forget()
        task = field_types.on_host(task, np.float64)
        first_state = jax.device_get(scans.call(_first_state, task))

    def run_group(first: int) -> None:
        group = slice(first, first + group_size)
        group_rows = Rows(*(array[group] for array in rows))
        with _in_float64(device):  # which each thread must set for itself
            points[group], status[group] = _run_group(task, first_state, group_rows, group_size)

    run_group(0)  # alone, so that the program is compiled once
    thread_count = 1 if device.platform == "gpu" else devices.cores()
    with ThreadPoolExecutor(thread_count) as threads:
        list(threads.map(run_group, range(group_size, series_count, group_size)))
    return Decisions(points, status)


def decisions_of_auto(loss: ScoreLoss, rows: Rows) -> Decisions:
    """Run `Auto` from the origin."""
    # Features that are always 0 change nothing for Auto. With them, several widths share a program.
    dim = rows.features.shape[-1]
    features = np.pad(rows.features, ((0, 0), (0, 0), (0, -dim % _VECTOR_WIDTH)))
    task = Task(Auto(), np.zeros(features.shape[-1]), loss)
    points, status = decisions(task, rows._replace(features=features))
    return Decisions(points[..., :dim], status)


def without_units(rows: Rows) -> Rows:
    """Divide each row by the mean size of the rows taught so far, and its weight likewise.

    A linear model makes the same predictions of these rows, in their new units. The loss must be
    one that only scales with the units.
    """
    is_taught = rows.weights > 0
    counts = np.maximum(np.cumsum(is_taught, axis=1), 1)

    def running_mean(values: np.ndarray) -> np.ndarray:
        means = np.cumsum(np.where(is_taught, values, 0), axis=1) / counts
        return np.where(means > 0, means, 1)

    sizes = np.maximum(np.abs(rows.features).max(axis=-1), np.abs(rows.targets))
    units = running_mean(sizes)
    return rows._replace(
        features=rows.features / units[..., None],
        targets=rows.targets / units,
        weights=rows.weights / running_mean(rows.weights),
    )


def delayed(values: np.ndarray, delay: int) -> np.ndarray:
    """Give each row the values of `delay` rows earlier, or else the first row's. Rows are axis 1.

    A learner that is told each target at once is exactly so far ahead of one that must wait.
    """
    earlier = np.maximum(np.arange(values.shape[1]) - delay, 0)
    return values[:, earlier]


@contextlib.contextmanager
def _in_float64(device: jax.Device) -> Iterator[None]:
    if device.platform == "tpu":  # which has no float64
        with numerics.on_host():
            yield
    else:
        with jax.enable_x64(True), jax.default_device(device):
            yield


def _group_size(series_count: int, dim: int, device: jax.Device) -> int:
    """The largest size that would be more than a quarter full, and that fits in memory."""
    sizes = _GROUP_SIZES_ON_GPU if device.platform == "gpu" else _GROUP_SIZES_ON_CPU
    largest = min(4 * series_count - 1, _MOST_MATRIX_CELLS // dim**2)
    return max(size for size in sizes if size <= max(largest, 1))


def _run_group(task: Task, first_state: chex.ArrayTree, rows: Rows, group_size: int) -> Decisions:
    series_count, row_count = rows.targets.shape
    states = jax.tree.map(lambda leaf: leaf[None].repeat(group_size, axis=0), first_state)
    pieces = []
    for first in range(0, row_count, _ROWS_IN_PIECE):
        piece = [_padded(array[:, first : first + _ROWS_IN_PIECE], group_size) for array in rows]
        states, points, status = scans.call(_run_piece, task, states, Rows(*piece))
        pieces.append(points)
    all_points = np.concatenate(jax.device_get(pieces), axis=1)
    return Decisions(all_points[:series_count, :row_count], np.asarray(status)[:series_count])


def _padded(array: np.ndarray, group_size: int) -> np.ndarray:
    """Fill a piece up with zeros. Rows of weight 0 are skipped."""
    padded = np.zeros((group_size, _ROWS_IN_PIECE, *array.shape[2:]))
    padded[: array.shape[0], : array.shape[1]] = array
    return padded


def _first_state(task: Task) -> chex.ArrayTree:
    return init_learner(task.learner, task.start)


def _run_piece(
    task: Task, states: chex.ArrayTree, rows: Rows
) -> tuple[chex.ArrayTree, Array, Array]:
    """Return each series' next state, its decisions in this piece, and its status."""

    def learn_row(state: chex.ArrayTree, row: Rows) -> tuple[chex.ArrayTree, Array]:
        point = task.learner.decide(state)
        features = _with_sleepers_filled(row.features, point) if task.on_simplex else row.features
        example = _CentredExample(
            features=features,
            columns=None,
            target=row.targets,
            row=jnp.int32(0),
            loss=task.loss,
            weight=row.weights,
            centre=row.centres,
        )
        next_state = state_types.as_before(task.learner.update(state, example), state)
        return select(row.weights > 0, next_state, state), point

    def run_series(state: chex.ArrayTree, rows: Rows) -> tuple[chex.ArrayTree, Array, Array]:
        state, points = lax.scan(learn_row, state, rows)
        return state, points, jnp.int32(task.learner.status(state))

    return jax.vmap(run_series)(states, rows)


def _with_sleepers_filled(forecasts: Array, weights: Array) -> Array:
    """Give each sleeper the blend of those awake as its forecast, so that it has no regret."""
    is_awake = ~jnp.isnan(forecasts)
    shares = awake_shares(weights, is_awake, jnp)
    blend = dot(shares, jnp.where(is_awake, forecasts, 0))
    return jnp.where(is_awake, forecasts, blend)


def awake_shares(weights: Any, is_awake: Any, xp: Any = np) -> Any:
    """Share convex weights among the experts awake, along the last axis. `xp` is NumPy or JAX's.

    If none of those has any weight, they get equal shares. If none is awake, all shares are 0.
    """
    shares = xp.where(is_awake, weights, 0)
    have_no_weight = shares.sum(axis=-1, keepdims=True) == 0
    shares = xp.where(have_no_weight, is_awake, shares)
    total = shares.sum(axis=-1, keepdims=True)
    return shares / xp.where(total == 0, 1, total)
