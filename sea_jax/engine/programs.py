"""Compiled programs, each made once and shared by all threads and all later calls.

Three steps lead from a learner and a game to machine code, and each keeps its result:

1. `pass_for(learner, game, mode, x0)` gives the `Pass` for arguments of those types. It knows one
   seed's shapes and jaxprs. The later steps use those alone, and run none of the user's code.
2. `Pass.program(sizes)` gives the `Program` for a block of seeds. It knows the forms of its loop.
3. `Program.compiled(form, device)` compiles one form when it is first asked for, or loads it
   from the disk. So the exact solver is never compiled for a run in which no seed needs a rerun.

`schedule/` takes these steps.
"""

import functools
import logging
import threading
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np

from sea_jax._cache import loaded
from sea_jax._cache import programs as cache
from sea_jax._tracing import callbacks, edits, jaxprs, lapack, retrace
from sea_jax._tracing.fingerprint import fingerprint
from sea_jax._tracing.jaxprs import Jaxpr
from sea_jax.engine import (
    forms,
    loops,
    platforms,
    state_types,
    store,
    traces,
    xla_options,
)
from sea_jax.engine.carry import Carry, Mode
from sea_jax.engine.forms import PLAIN, Form, Forms, Sizes
from sea_jax.engine.scoring import Game
from sea_jax.learners.base import Learner

T = TypeVar("T")

_FINGERPRINT_LENGTH = 32  # characters for each jaxpr
_CARRY_ARGUMENT = 2  # the carry's position among the arguments of the compiled loop
_MOST_WORK_TO_REPLAY = 20_000  # numbers in one round of a brief run


class Pass:
    """One seed's pass over the stream, for arguments of given types. Get one from `pass_for`.

    It holds none of the arguments' numbers: every leaf is a `jax.ShapeDtypeStruct`.

    Attributes:
        learner, game, mode, x0: The types of the arguments.
        key: Those four as a tuple.
        version: The digest of the user's code in it, or None if it has none.
        carry: The shapes of one seed's carry.
        snapshot_shapes: Those of its snapshot.
    """

    def __init__(
        self,
        learner: Learner | None,
        game: Game,
        mode: Mode,
        x0: jax.ShapeDtypeStruct,
        version: retrace.Version | None,
    ) -> None:
        self.learner = learner
        self.game = game
        self.mode = mode
        self.x0 = x0
        self.key = (learner, game, mode, x0)
        self.version = version
        self.carry = store.recall("carry", self.key, lambda: self.traced.carry)
        self.snapshot_shapes = store.recall(
            "recorded", self.key, lambda: self.traced.snapshot_shapes
        )

    @functools.cached_property
    def traced(self) -> traces.Traced:
        """Its jaxprs. They are made with the pass, unless the store knew the shapes."""
        with retrace.frozen_at(self.version):
            return traces.trace(*self.key)

    def jaxprs(self) -> list[Jaxpr]:
        """The jaxprs of the first carry, the round and the snapshot."""
        return [self.traced.begin, self.traced.round, self.traced.snapshot]

    @functools.cached_property
    def stored_version(self) -> retrace.Version | None:
        """The digest of the user's code that results and checkpoints keep."""
        if self.version is None:
            return None
        mode = self.mode._replace(also_tallies=False)  # it must not depend on the run's size
        return traces.stored_version(self.learner, self.game, mode, self.x0)

    def fingerprint(self) -> str:
        """A digest of all that it computes. A field that is never used makes no difference."""
        leaves = jax.tree.leaves_with_path((self.learner, self.game))
        field_names = [jax.tree_util.keystr(path) for path, _ in leaves]
        digests = [fingerprint(jaxpr, field_names) for jaxpr in self.jaxprs()]
        return " ".join(digest[:_FINGERPRINT_LENGTH] for digest in digests)

    @functools.cached_property
    def has_callbacks(self) -> bool:
        """Whether it has a callback, such as a print, that fires for each seed."""
        if self.version is None:
            return False  # the library's own code has none
        return any(callbacks.fire_for_each_seed(jaxpr) for jaxpr in self.jaxprs())

    @functools.cached_property
    def is_self_contained(self) -> bool:
        """Whether its jaxprs hold all that it reads, so that it can be run again at any time."""
        if self.version is None:
            return True
        return self.version.token is None and all(map(callbacks.is_self_contained, self.jaxprs()))

    @functools.cached_property
    def ignores_its_seed(self) -> bool:
        """Whether nothing in it is random, so that all seeds would get the same numbers."""
        if not self.is_self_contained:
            return False
        return store.recall("seedless", self.key, lambda: traces.ignores_its_seed(self.traced))

    @functools.cached_property
    def can_stand_for_a_tally(self) -> bool:
        """Whether playing it an extra time, for its tally, is quicker than compiling a search."""
        if self.carry.tally is None or not self.is_self_contained:
            return False
        work = store.recall("work", self.key, lambda: jaxprs.work(self.traced.round))
        return work <= _MOST_WORK_TO_REPLAY

    def in_mode(self, mode: Mode) -> "Pass":
        """The same pass in a mode that runs none of the user's code that this one does not."""
        return _pass_at(self.version, self.learner, self.game, mode, self.x0)

    def program(self, sizes: Sizes) -> "Program":
        """This pass for a block of those sizes. The same sizes give the same object."""
        return _make_once((self, sizes), lambda: Program(self, sizes))


class Program:
    """A pass for a block of seeds, in each of its forms. Get one from `Pass.program`.

    Where a method takes a form, None stands for the program that makes the first carry.

    Attributes:
        one_seed: The pass.
        sizes: The sizes that it is compiled for.
        carry: The shapes of the block's carry.
        forms: The form that runs first, and those that run a segment again.
    """

    def __init__(self, one_seed: Pass, sizes: Sizes) -> None:
        self.one_seed = one_seed
        self.sizes = sizes
        self.carry = _with_seed_axis(one_seed.carry, sizes.seeds)
        self.forms = store.recall("forms", (one_seed.key, sizes), self._choose_forms)
        self._locks: dict[Form | None, threading.Lock] = {}

    def _choose_forms(self) -> Forms:
        """Those of `forms.choose`, unless the pass needs the plain form or the choice fails."""
        if self.one_seed.has_callbacks:
            return Forms(Form(without_vmap=self.sizes.seeds == 1))
        if self.one_seed.mode.is_plain:
            return Forms(PLAIN)

        traced = self.one_seed.traced  # outside the `try`, so that a user's mistake is raised
        dim = self.one_seed.x0.size
        is_sparse = self.carry.pending is not None
        try:
            return forms.choose(traced, dim, self.sizes, is_sparse)
        except Exception as error:
            log_fallback(error)
            return Forms(PLAIN)

    def is_compiled(self, form: Form | None, device: jax.Device) -> bool:
        return loaded.holds((self, form, device))

    def compiled(self, form: Form | None, device: jax.Device) -> jax.stages.Compiled:
        """That form, compiled for that device. If another thread is compiling it, this one waits.

        Returns:
            A function that takes the arguments of `loops.advance` but for the first two; or,
            for None, those of `loops.begin` but for the first.
        """
        stored_key = (self.one_seed.key, self.sizes, form)
        compile_now = functools.partial(self._compile, form, device)
        recall = functools.partial(store.recall_compiled, stored_key, device, compile_now)
        with self._locks.setdefault(form, threading.Lock()):
            return loaded.program((self, form, device), recall)

    def _compile(self, form: Form | None, device: jax.Device) -> jax.stages.Compiled:
        """Compile that form, or the plain form if a rewritten one fails."""
        use_disk = store.folder is None  # or else the store keeps it
        try:
            with retrace.at(self.one_seed.version):
                lowered = self.trace(form, device).lower()
            if form is None or self.one_seed.mode.is_plain:
                return cache.compiled(lowered, {}, device, use_disk)
            return xla_options.compiled(lowered, form, device, use_disk=use_disk)
        except Exception as error:
            if form is None or not form.is_rewritten:
                raise
            # The rewritten forms lean on parts of JAX and XLA that can change. If the mistake is
            # the user's, the plain form raises it again.
            log_fallback(error)
            return self._compile(PLAIN, device)

    def trace(self, form: Form | None, device: jax.Device) -> jax.stages.Traced:
        """Trace that form for that device, with the edits that the user's code needs."""
        learner, game, mode, x0 = self.one_seed.key
        function: Callable[..., object]
        arguments: tuple
        donated: tuple[int, ...] = ()
        if form is None:
            function = _begin_function(self.one_seed.traced)
            arguments = (learner, game, x0, self.carry.seed, self.carry.comparator)
        else:
            function = _advance_function(self.one_seed.traced, form)
            rounds_done = np.int32(0)
            snapshot_rounds = np.zeros(self.sizes.snapshots_per_call, np.int32)
            is_discarded = np.zeros(self.sizes.seeds, bool)
            arguments = (learner, game, self.carry, rounds_done, snapshot_rounds, is_discarded)
            if not self.forms.reruns:  # a rerun starts from the old carry, so that must survive
                donated = (_CARRY_ARGUMENT,)

        arguments = state_types.shapes(arguments, platforms.sharding_on(device))
        traced = cache.jit(function, donated).trace(*arguments)
        if self.one_seed.version is None:
            return traced  # the library's own code needs no edit

        wanted_edits = [lapack.ONE_MATRIX_AT_A_TIME]
        if mode.tally:
            wanted_edits.append(callbacks.SILENCE)  # the search only replays the stream
        if not edits.would_change(traced.jaxpr, wanted_edits):
            return traced
        edited = edits.edited(function, wanted_edits)
        return cache.jit(edited, donated).trace(*arguments)


# JAX names a program after its function, so these two make named ones.


def _begin_function(traced: traces.Traced) -> Callable[..., Carry]:
    def begin(*arguments: Any) -> Carry:
        return loops.begin(traced, *arguments)

    return begin


def _advance_function(traced: traces.Traced, form: Form) -> Callable[..., loops.Advanced]:
    def advance(*arguments: Any) -> loops.Advanced:
        return loops.advance(traced, form, *arguments)

    return advance


def _with_seed_axis(carry: Carry, seeds: int) -> Carry:
    """The shapes of a block's carry, from those of one seed's."""

    def batched(leaf: jax.ShapeDtypeStruct) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct((seeds, *leaf.shape), leaf.dtype)

    return jax.tree.map(batched, carry)


def peak_bytes(analysis: Any) -> int:
    """The memory that a program needs, from its `memory_analysis()`. 0 if the backend has none."""
    if analysis is None:
        return 0
    inputs_and_outputs = analysis.argument_size_in_bytes + analysis.output_size_in_bytes
    return inputs_and_outputs - analysis.alias_size_in_bytes + analysis.temp_size_in_bytes


def log_fallback(error: Exception) -> None:
    """Say on the `sea_jax` logger that this error has made the plain form take over."""
    first_line = str(error).partition("\n")[0]
    cause = f"{type(error).__name__}: {first_line}"
    logging.getLogger("sea_jax").warning(
        "Using a slower form of the loop, with the same results (%s)", cause
    )


# The cache of passes and programs.

_cache_lock = threading.Lock()


@functools.lru_cache(maxsize=512)
def _cache_slot(key: object) -> list:
    """A list that is empty until `_make_once` puts that key's value in it."""
    return []


def _make_once(key: object, make: Callable[[], T]) -> T:
    """The value that is cached under `key`, after calling `make` for it if there is none."""
    with _cache_lock:
        slot = _cache_slot(key)
        if not slot:
            slot.append(make())
        return slot[0]


# Only its trace is used, as a key. JAX gives the same jaxpr object for the same types and settings,
# and knows best what those are.
_do_nothing = jax.jit(lambda learner, game, mode, x0: None, static_argnums=2)


def pass_for(learner: Learner | None, game: Game, mode: Mode, x0: np.ndarray) -> Pass:
    """The pass for these types, under JAX's present settings, and for users' code as it is now."""
    learner, game, x0_type = state_types.shapes((learner, game, x0))
    with _cache_lock:
        version = traces.version(learner, game, mode, x0_type)
    return _pass_at(version, learner, game, mode, x0_type)


def _pass_at(
    version: retrace.Version | None,
    learner: Learner | None,
    game: Game,
    mode: Mode,
    x0: jax.ShapeDtypeStruct,
) -> Pass:
    with retrace.at(version):
        with _cache_lock:
            key = _do_nothing.trace(learner, game, mode, x0).jaxpr
        return _make_once(key, lambda: Pass(learner, game, mode, x0, version))
