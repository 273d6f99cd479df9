"""Building a learner from its name and settings. `sea-jax run` calls `recipe`.

A learner may need constants that the user should not have to type, such as a Lipschitz constant
or the horizon. Those depend on the environment, which a sweep may vary. So `recipe` returns a
function from an environment to a learner, which `sea.compare` and `sea.sweep` accept.

A learner may hold others, as in `guarded:learner=sgd,learner.learning_rate=2`. Each of those gets
a recipe of its own.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, TypeAlias

import sea_jax as sea
from sea_jax.cli import catalogue
from sea_jax.cli.arguments import Settings
from sea_jax.cli.catalogue import Maker
from sea_jax.envs.base import Environment
from sea_jax.geometry.domains import Domain
from sea_jax.learners.algorithm import Bounded

Builder: TypeAlias = Callable[..., sea.Learner]
"""Makes a learner for an environment. See `_Recipe.build`."""

_DEFAULT_RADIUS = 10.0  # for a learner that needs a bounded domain where the run has none
_DEFAULT_INNER_LEARNER = "adagrad-norm"
_DEFAULT_OPTIMISTIC_LEARNER = "cla-oons"
_DEFAULTS_INSIDE_GUARDED = {"learner": "auto", "guard": "cla-oons"}
# The only arguments that the run supplies to a user's learner, whose `rate`, say, is not Hedge's.
_SUPPLIED_TO_USER_CLASSES = ("lipschitz", "smoothness", "loss_range", "horizon", "dim")


def recipe(
    name: str,
    settings: Settings,
    rounds: Callable[[Environment], int],
    switching_cost: float | None = None,
    prefix: str = "",
) -> Builder:
    """Check a learner's name and settings, and return a function that builds it for an environment.

    Args:
        name: Such as "kt", "adam" or "mine.py:Mine".
        settings: As the user wrote them. The run supplies those that are needed and left out.
        rounds: Gives the length of the run in an environment.
        switching_cost: The run's, for a learner that takes one.
        prefix: For a learner inside others, what leads to its settings, as in "learner.guard.".
    """
    maker = catalogue.learner_maker(name)
    defaults = catalogue.settings_of(maker)
    settings = _flatten(settings)

    inner_builders = {}
    for role in catalogue.ROLES:
        if role not in defaults:
            continue
        inner_name = settings.pop(role, None)
        inner_settings = _pop_with_prefix(settings, f"{role}.")
        is_required = defaults[role] is dataclasses.MISSING
        if not (inner_name or inner_settings or is_required):
            continue
        if not inner_name:
            inner_name = _default_inner_name(maker, role, name, prefix)
        inner_builders[role] = recipe(
            inner_name, inner_settings, rounds, switching_cost, prefix=f"{prefix}{role}."
        )

    if maker is sea.Hinted:
        if "rule" not in settings:
            spelling = _spelling(name, prefix, "rule")
            raise ValueError(f"{name} needs a rule: write {spelling}={'|'.join(catalogue.RULES)}")
        settings["rule"] = catalogue.hint_rule(
            settings["rule"], _pop_with_prefix(settings, "rule.")
        )

    given = catalogue.to_arguments(f"the learner {name}", maker, settings)
    if "switching_cost" in defaults and switching_cost is not None:
        given.setdefault("switching_cost", switching_cost)

    return _Recipe(
        name=name,
        prefix=prefix,
        maker=maker,
        defaults=defaults,
        given=given,
        inner_builders=inner_builders,
        rounds=rounds,
    ).build


def _flatten(settings: Settings) -> Settings:
    """Put nested TOML tables in the form that the command line gives.

    `{"guard": {"name": "ogd", "radius": 3}}` becomes `{"guard": "ogd", "guard.radius": 3}`.
    """
    flat = {}
    for key, item in settings.items():
        if not isinstance(item, dict):
            flat[key] = item
            continue
        for inner_key, inner_item in _flatten(item).items():
            flat_key = key if inner_key == "name" else f"{key}.{inner_key}"
            flat[flat_key] = inner_item
    return flat


def _pop_with_prefix(settings: Settings, prefix: str) -> Settings:
    """Remove the settings whose keys begin with `prefix`, and return them without it."""
    keys = [key for key in settings if key.startswith(prefix)]
    return {key.removeprefix(prefix): settings.pop(key) for key in keys}


def _default_inner_name(maker: Maker, role: str, name: str, prefix: str) -> str:
    """Choose the learner that fills `role` inside the learner `name`, if the user named none."""
    if catalogue.is_user_class(maker):
        spelling = _spelling(name, prefix, role)
        raise ValueError(f"say which {role} is inside {name}: write {spelling}=NAME")
    if maker is sea.Guarded:
        return _DEFAULTS_INSIDE_GUARDED[role]
    if maker in (sea.Hinted, sea.Delayed):
        return _DEFAULT_OPTIMISTIC_LEARNER
    return _DEFAULT_INNER_LEARNER


def _spelling(name: str, prefix: str, key: str) -> str:
    """Return how the user would write the setting `key` of a learner, for an error message."""
    if prefix:
        return prefix + key
    return f"{name}:{key}"


@dataclasses.dataclass(frozen=True, eq=False)
class _Recipe:
    """All that is known of a learner before the environment is."""

    name: str
    prefix: str
    maker: Maker
    defaults: Settings  # from `catalogue.settings_of`
    given: Settings  # the arguments that the user gave
    inner_builders: dict[str, Builder]  # by role
    rounds: Callable[[Environment], int]

    def build(
        self, env: Environment, domain: Domain | None = None, gradient_factor: float = 1
    ) -> sea.Learner:
        """Make the learner for `env`. The other two arguments are for a learner inside another.

        Args:
            env: The environment that it will run in.
            domain: The outer learner's domain. By default, the environment's.
            gradient_factor: How many times as long as the environment's its gradients can be.
                It is infinite if that is not known.
        """
        if domain is None:
            domain = env.domain
        if self._needs_bounded_domain() and not math.isfinite(domain.width(env.dim)):
            domain = sea.Ball(_DEFAULT_RADIUS)

        arguments = dict(self.given)
        if self._takes_domain(domain):
            arguments.setdefault("domain", domain)

        if catalogue.is_optax_factory(self.maker):
            default_rate = {"learning_rate": self.defaults["learning_rate"]}
            return sea.from_optax(self.maker, **(default_rate | arguments))
        if self.maker is sea.Accelerated:
            return sea.Accelerated(sea.SachsOMD(**arguments))

        domain = arguments.get("domain", domain)
        inner_factor = gradient_factor
        if self.maker is sea.Bandit:
            arguments.setdefault("horizon", self.rounds(env))
            # The learner inside is given estimates of the gradients. One from two points is at
            # most d times as long. For one from a single point, the run knows no bound.
            inner_factor *= env.dim if arguments.get("points") == 2 else math.inf
        for role, build_inner in self.inner_builders.items():
            arguments[role] = build_inner(env, domain, inner_factor)

        for key, default in self.defaults.items():
            if default is dataclasses.MISSING and key not in arguments:
                arguments[key] = self._supply(key, env, domain, gradient_factor)
        return self.maker(**arguments)

    def _needs_bounded_domain(self) -> bool:
        if catalogue.is_optax_factory(self.maker):
            return False
        if issubclass(self.maker, Bounded | sea.Accelerated):
            return True
        # The library's learners have a default domain unless they need a bounded one, and a
        # user's class is taken to do likewise.
        requires_domain = self.defaults.get("domain") is dataclasses.MISSING
        return catalogue.is_user_class(self.maker) and requires_domain

    def _takes_domain(self, offered: Domain) -> bool:
        """Return whether the learner is given the domain that the run offers."""
        if "domain" not in self.defaults:
            return False
        # A user's class keeps its default domain where the run sets no constraint.
        has_default = isinstance(self.defaults["domain"], Domain)
        is_unconstrained = isinstance(offered, sea.WholeSpace)
        return not (catalogue.is_user_class(self.maker) and has_default and is_unconstrained)

    def _supply(self, key: str, env: Environment, domain: Domain, gradient_factor: float) -> float:
        """Return a required argument that the user left out, or raise an error that asks for it."""
        spelling = _spelling(self.name, self.prefix, key)
        if catalogue.is_user_class(self.maker) and key not in _SUPPLIED_TO_USER_CLASSES:
            raise ValueError(f"{self.name} needs {key}: write {spelling}=VALUE")

        factor = _factor_for(key, gradient_factor)
        constant = factor * self._constant_of_run(key, env, domain)
        if math.isfinite(constant):
            return constant

        if key == "delay":
            raise ValueError(f"{self.name} needs delay: write {spelling}=ROUNDS")
        if math.isfinite(factor):
            cause = "this environment does not give"
        else:
            cause = "is not known for a one-point bandit's estimates"
        raise ValueError(f"{self.name} needs {key}, which {cause}: write {spelling}=NUMBER")

    def _constant_of_run(self, key: str, env: Environment, domain: Domain) -> float:
        """Return the run's value for the argument `key`, or infinity if it has none."""
        if key == "horizon":
            return self.rounds(env)
        if key == "loss_range":
            return _loss_range(env, domain)
        if key == "rate":
            return _hedge_rate(env, self.rounds(env))
        if key == "share":
            return 1 / self.rounds(env)  # right for one change of the best expert
        return getattr(env, key, math.inf)


def _factor_for(key: str, gradient_factor: float) -> float:
    """Return what a constant is multiplied by for longer gradients, or infinity if not known."""
    if key in ("lipschitz", "loss_range"):
        return gradient_factor
    if key == "rate":
        return 1 / gradient_factor if math.isfinite(gradient_factor) else math.inf
    return 1


def _loss_range(env: Any, domain: Domain) -> float:
    """Return the environment's own range of losses, or else a bound from its gradients."""
    if hasattr(env, "loss_range"):
        return env.loss_range
    return env.lipschitz * domain.width(env.dim)


def _hedge_rate(env: Environment, horizon: int) -> float:
    """Return Hedge's rate for the worst case, or infinity if the losses have no known range."""
    loss_range = _loss_range(env, sea.Simplex())
    if math.isinf(loss_range):
        return math.inf
    experts = max(env.dim, 2)
    return math.sqrt(8 * math.log(experts) / horizon) / loss_range
