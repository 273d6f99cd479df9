"""Compiled programs, each made once and shared by all threads and all later calls."""

import functools
import logging
import threading
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

from sea_jax._tracing import callbacks, edits, lapack, retrace
from sea_jax._tracing.fingerprint import fingerprint
from sea_jax._tracing.jaxprs import Jaxpr
from sea_jax.engine import forms, loops, single_seed, store, xla_options
from sea_jax.engine.carry import Carry, Mode, Snapshot
from sea_jax.engine.forms import Forms
from sea_jax.engine.loops import PLAIN, Form
from sea_jax.engine.schedule import blas
from sea_jax.engine.schedule.progress import Progress
from sea_jax.engine.scoring import Game
from sea_jax.learners.base import Learner

T = TypeVar("T")


class Sizes(NamedTuple):
    seeds: int  # to a block
    stops: int  # to a call
    turns: int | None  # rounds to a stop, on an accelerator


class Pass:
    """One seed's pass over the stream, for arguments of given types. It holds none of their numbers."""

    def __init__(
        self,
        learner: Learner | None,
        env: Game,
        mode: Mode,
        x0: jax.ShapeDtypeStruct,
        version: retrace.Version | None,
    ) -> None:
        self.learner, self.env, self.mode, self.x0 = learner, env, mode, x0
        self.key, self.version = (learner, env, mode, x0), version
        self.carry = store.recall("carry", self.key, lambda: single_seed.first_carry(*self.key))

    @functools.cached_property
    def traced(self) -> single_seed.Traced:
        with retrace.at(self.version):
            return single_seed.trace(self.learner, self.env, self.mode, self.carry)

    @functools.cached_property
    def recorded(self) -> Snapshot | None:
        """The shapes of what it records at a checkpoint."""
        return store.recall("recorded", self.key, lambda: single_seed.shapes(self.traced.recorded))

    def jaxprs(self) -> list[Jaxpr]:
        """Of the start, the round and the snapshot."""
        with retrace.at(self.version):
            begin = single_seed.trace_begin(*self.key)
        return [begin.jaxpr, self.traced.round, self.traced.snapshot]

    def fingerprint(self) -> str:
        """Of all that it computes. A field that is never used makes no difference."""
        paths = jax.tree.leaves_with_path((self.learner, self.env))
        fields = [jax.tree_util.keystr(path) for path, _ in paths]
        return " ".join(fingerprint(jaxpr, fields)[:32] for jaxpr in self.jaxprs())

    @functools.cached_property
    def has_callbacks(self) -> bool:
        if self.version is None:
            return False  # the library's own code has none
        return any(map(callbacks.fire_for_each_seed, self.jaxprs()))

    def program(self, sizes: Sizes) -> "Program":
        return _once((self, sizes), lambda: Program(self, sizes))


class Program:
    """That pass for a block of seeds, in each of its forms."""

    def __init__(self, one: Pass, sizes: Sizes) -> None:
        self.one, self.sizes, self.carry = one, sizes, _for_each(one.carry, sizes.seeds)
        self._compiled: dict[tuple[Form | None, jax.Device], jax.stages.Compiled] = {}
        self._locks: dict[Form | None, threading.Lock] = {}
        self.forms = store.recall("forms", (one.key, sizes), self._choose)

    def _choose(self) -> Forms:
        if self.one.has_callbacks:
            return Forms(Form(without_vmap=self.sizes.seeds == 1))
        if self.one.mode.is_plain:
            return Forms()
        traced = self.one.traced
        try:
            return forms.choose(
                traced,
                self.one.x0.size,
                self.sizes.seeds,
                self.sizes.turns,
                self.carry.pending is not None,
            )
        except Exception as error:
            report(error)
            return Forms()

    def trace(self, form: Form | None, device: jax.Device) -> jax.stages.Traced:
        """The loop in that form; for None, the program that makes the first carry."""
        learner, env, mode, x0 = self.one.key
        function: Callable[..., object]
        arguments: tuple
        donated: tuple[int, ...] = ()
        if form is None:
            function = _begin_in(mode)
            arguments = (learner, env, x0, self.carry.seed, self.carry.comparator)
        else:
            function = _advance_in(mode, form)
            stops = np.zeros(self.sizes.stops, np.int32)
            void = np.zeros(self.sizes.seeds, bool)
            arguments = (learner, env, self.carry, np.int32(0), stops, void)
            if not self.forms.reruns:  # a rerun needs the old carry
                donated = (2,)

        arguments = single_seed.shapes(arguments, _alone_on(device))
        traced = jax.jit(function, donate_argnums=donated).trace(*arguments)
        if self.one.version is None:
            return traced  # the library's own code needs no edit

        wanted = [lapack.ONE_MATRIX_AT_A_TIME]
        if mode.tally:
            wanted.append(callbacks.SILENCE)
        if not edits.would_change(traced.jaxpr, wanted):
            return traced
        return jax.jit(edits.edited(function, wanted), donate_argnums=donated).trace(*arguments)

    def compiled(
        self, form: Form | None, device: jax.Device, progress: Progress
    ) -> jax.stages.Compiled:
        if (form, device) not in self._compiled:
            with progress.compiling(), self._locks.setdefault(form, threading.Lock()):
                if (form, device) not in self._compiled:
                    make = functools.partial(self._compile, form, device)
                    self._compiled[form, device] = store.recall_compiled(
                        (self.one.key, self.sizes, form), device, make
                    )
        blas.catch_up()
        return self._compiled[form, device]

    def _compile(self, form: Form | None, device: jax.Device) -> jax.stages.Compiled:
        try:
            with retrace.at(self.one.version):
                lowered = self.trace(form, device).lower()
            if form is None or self.one.mode.is_plain:
                return lowered.compile()
            return xla_options.compiled(lowered, form, device)
        except Exception as error:
            # The quick forms lean on parts of JAX and XLA that can change. A user's mistake is raised again below.
            if form is None or not form.is_rewritten:
                raise
            report(error)
            return self._compile(PLAIN, device)


# These two give the same function for the same arguments, so that JAX can reuse its trace.


@functools.cache
def _begin_in(mode: Mode) -> Callable[..., Carry]:
    def begin(learner: Learner | None, env: Game, *arrays: jax.Array) -> Carry:
        return single_seed.begin(learner, env, mode, *arrays)

    return begin


@functools.cache
def _advance_in(mode: Mode, form: Form) -> Callable[..., loops.Advanced]:
    def advance(*arguments: Any) -> loops.Advanced:
        return loops.advance(mode, form, *arguments)

    return advance


def _for_each(carry: Carry, seeds: int) -> Carry:
    return jax.tree.map(lambda leaf: jax.ShapeDtypeStruct((seeds, *leaf.shape), leaf.dtype), carry)


def _alone_on(device: jax.Device) -> jax.sharding.Sharding:
    newer = getattr(jax.sharding, "make_single_device_sharding", None)
    return (newer or jax.sharding.SingleDeviceSharding)(device)


def peak_bytes(figures: Any) -> int:
    """From a compiled program's `memory_analysis()`, which a backend may leave out."""
    if figures is None:
        return 0
    held = (
        figures.argument_size_in_bytes + figures.output_size_in_bytes - figures.alias_size_in_bytes
    )
    return held + figures.temp_size_in_bytes


def report(error: Exception) -> None:
    cause = f"{type(error).__name__}: {str(error).partition(chr(10))[0]}"
    logging.getLogger("sea_jax").warning(
        "Using a slower form of the loop, with the same results (%s)", cause
    )


_making = threading.Lock()


@functools.lru_cache(maxsize=512)
def _kept(key: object) -> list:
    return []


def _once(key: object, make: Callable[[], T]) -> T:
    with _making:
        if not (found := _kept(key)):
            found.append(make())
        return found[0]


def pass_for(learner: Learner | None, env: Game, mode: Mode, x0: np.ndarray) -> Pass:
    """The one for these types, under JAX's present settings, and for users' code as it now is."""
    learner, env, start = single_seed.shapes((learner, env, x0))
    with _making:
        version = single_seed.version(learner, env, mode, start)
    with retrace.at(version):
        # JAX gives the same jaxpr for the same types and settings, and knows best what those are.
        with _making:
            key = _identity.trace(learner, env, mode, start).jaxpr
        return _once(key, lambda: Pass(learner, env, mode, start, version))


_identity = jax.jit(lambda learner, env, mode, x0: None, static_argnums=2)
