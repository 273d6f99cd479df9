"""Cutting a jaxpr in two: what can be computed before its last input is known, and the rest.

The engine splits a round's loss so. What comes before the point x is the round's draw, which it
keeps, so that the loss can be evaluated at many points without being drawn again.
"""

from collections.abc import Sequence

from jax import Array
from jax.extend.core import Var

from sea_jax._tracing import jaxprs
from sea_jax._tracing.jaxprs import Equation, Jaxpr


class Split:
    """The two parts of a jaxpr whose inputs are `(*shared, *own, point)`.

    What depends on `shared` alone is computed by both parts, and is not passed between them.

    Attributes:
        passed: The types of the arrays that the first part gives to the second.
    """

    def __init__(self, jaxpr: Jaxpr, shared_count: int) -> None:
        self._jaxpr = jaxpr
        inputs = jaxpr.jaxpr.invars
        self._shared = inputs[:shared_count]
        self._own = inputs[shared_count:-1]
        self._point = inputs[-1]

        outputs = _variables(jaxpr.jaxpr.outvars)
        equations = _needed_for(outputs, jaxpr.eqns)
        after_point = _dependents([self._point], equations)
        drawn = _dependents(self._own, equations) - after_point

        not_drawing = [each for each in equations if drawn.isdisjoint(each.outvars)]
        self._second = _needed_for(outputs, not_drawing)
        read = [variable for each in self._second for variable in _variables(each.invars)]
        self._passed = list(dict.fromkeys(each for each in [*read, *outputs] if each in drawn))
        self._first = _needed_for(self._passed, equations)
        self.passed = [jaxprs.type_of(variable) for variable in self._passed]

    def first(self, shared: Sequence[Array], own: Sequence[Array]) -> list[Array]:
        """Compute the arrays that are passed."""
        evaluator = self._evaluator(shared)
        evaluator.write(self._own, own)
        evaluator.run(self._first, jaxprs.bind)
        return evaluator.read(self._passed)

    def second(self, shared: Sequence[Array], passed: Sequence[Array], point: Array) -> list[Array]:
        """Compute the jaxpr's outputs."""
        evaluator = self._evaluator(shared)
        evaluator.write([*self._passed, self._point], [*passed, point])
        evaluator.run(self._second, jaxprs.bind)
        return evaluator.read(self._jaxpr.jaxpr.outvars)

    def _evaluator(self, shared: Sequence[Array]) -> jaxprs.Evaluator[Array]:
        evaluator = jaxprs.Evaluator(jaxprs.unchanged)
        evaluator.write(self._jaxpr.jaxpr.constvars, self._jaxpr.consts)
        evaluator.write(self._shared, shared)
        return evaluator


def _variables(atoms: Sequence[jaxprs.Atom]) -> list[Var]:
    return [atom for atom in atoms if isinstance(atom, Var)]


def _dependents(sources: Sequence[Var], equations: Sequence[Equation]) -> set[Var]:
    """Those variables, and all that are computed from them."""
    found = set(sources)
    for equation in equations:
        if not found.isdisjoint(_variables(equation.invars)):
            found.update(equation.outvars)
    return found


def _needed_for(goals: Sequence[Var], equations: Sequence[Equation]) -> list[Equation]:
    """The equations that lead to those variables, in their order."""
    needed = set(goals)
    kept = []
    for equation in reversed(equations):
        if not needed.isdisjoint(equation.outvars):
            kept.append(equation)
            needed.update(_variables(equation.invars))
    return kept[::-1]
