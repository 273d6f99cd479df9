"""Two hashes of a jaxpr exactly as it is written: one of its operations, and one of its numbers.

`retrace.version` makes a `Digest` of users' code, to know whether a compiled program still fits
it. Unlike `fingerprint.py`, this evaluates nothing. It hashes every equation in order, as if it
printed the jaxpr, so it also sees steps whose results are not used.

Results and checkpoints keep both hashes, in `config["code"]`. So a change to what is hashed, or to
its order, makes them miss code that they know.
"""

import hashlib
import inspect
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jax.extend.core import Literal

from sea_jax._compat.jax_internals import is_tracer
from sea_jax._tracing import jaxprs
from sea_jax._tracing.jaxprs import AnyJaxpr, Atom, Equation, Jaxpr


class Digest:
    """Hashes a jaxpr when it is made.

    Attributes:
        operations: The hash of its equations, their parameters, and the types of their arrays.
        numbers: The hash of the constants that it holds.
        is_comparable: False if it holds a callback or a tracer. Then equal hashes do not show that
            two jaxprs do the same.
    """

    def __init__(self, jaxpr: Jaxpr) -> None:
        self.operations = hashlib.sha256()
        self.numbers = hashlib.sha256()
        self.is_comparable = True
        # Variables and jaxprs have no names, so they are numbered as they are first met, by id.
        self._serial_numbers: dict[int, int] = {}
        self._add_jaxpr(jaxpr)

    def _serial_number(self, thing: object) -> int:
        return self._serial_numbers.setdefault(id(thing), len(self._serial_numbers))

    def _add_text(self, *parts: object) -> None:
        self.operations.update(repr(parts).encode())

    def _add_array(self, array: Any) -> None:
        if is_tracer(array):
            self.is_comparable = False
            return
        self.numbers.update(np.asarray(jaxprs.as_numbers(array)).tobytes())

    def _add_atoms(self, atoms: Sequence[Atom]) -> None:
        for atom in atoms:
            if isinstance(atom, Literal):
                self._add_array(atom.val)
            self._add_text(self._serial_number(atom), atom.aval)

    def _add_jaxpr(self, jaxpr: AnyJaxpr) -> None:
        """Add all of a jaxpr when it is first met, and only its serial number after that."""
        was_met = id(jaxpr) in self._serial_numbers
        serial_number = self._serial_number(jaxpr)
        if was_met:
            self._add_text(serial_number)
            return

        for constant in getattr(jaxpr, "consts", ()):
            self._add_array(constant)
        body = jaxprs.without_constants(jaxpr)
        self._add_atoms([*body.constvars, *body.invars])
        for equation in body.eqns:
            self._add_equation(equation)
        self._add_atoms(body.outvars)

    def _add_equation(self, equation: Equation) -> None:
        name = equation.primitive.name
        if "callback" in name:
            self.is_comparable = False  # two Python functions cannot be compared
        self._add_text(name)
        self._add_atoms([*equation.invars, *equation.outvars])
        if name in jaxprs.CUSTOM_DERIVATIVES:
            # A custom derivative that is used has already been traced into equations.
            self._add_parameter(equation.params["call_jaxpr"])
        else:
            self._add_parameter(sorted(equation.params.items()))

    def _add_parameter(self, value: Any) -> None:
        if isinstance(value, tuple | list):
            self._add_text(len(value))
            for item in value:
                self._add_parameter(item)
        elif isinstance(value, np.ndarray | jax.Array):
            self._add_array(value)
        elif jaxprs.is_jaxpr(value):
            self._add_jaxpr(value)
        elif callable(value) and not inspect.isclass(value):
            self._add_text(type(value).__name__)  # its `repr` would hold a memory address
        else:
            self._add_text(value)
