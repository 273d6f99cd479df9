"""The learners and environments that the command line knows by name, and the settings they take.

`LEARNERS` and `ENVS` follow the package's exports, so a new class needs no entry here.
`sea-jax list` prints them. `sea-jax run` turns names into classes with `env_settings` and
`learner_maker`, and `recipes.py` then builds the learners.
"""

import dataclasses
import inspect
import math
import re
from collections.abc import Sequence
from types import ModuleType
from typing import Any, TypeAlias

import optax

import sea_jax as sea
from sea_jax import envs, hints
from sea_jax._core import checks
from sea_jax.cli import user_code
from sea_jax.cli.arguments import Settings
from sea_jax.geometry.domains import Domain

Maker: TypeAlias = Any
"""A class of the library's or the user's, or a factory of optax's such as `optax.adam`."""

FROM_FILE = ("features", "targets", "prices", "gradients")
"""The fields of an environment that are filled from the data file, and so are not settings."""
ROLES = ("learner", "guard")
"""The settings of a learner that name another learner inside it."""

_DEFAULT_LEARNING_RATE = 0.01  # of optax's optimisers
_DOMAIN_SHORTHANDS = ("radius", "lower", "upper")
_SLOW_TO_IMPORT = ("OnlineClassifier", "OnlineRegressor")  # they bring scikit-learn
_LEARNER_METHODS = ("init", "decide", "update")

# A class's name is split into words at its capitals: MovingTarget becomes moving-target.
_WORD_BOUNDARY = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])")
# These names are split in another way.
_IRREGULAR_NAMES = (
    "ca-oons",
    "cla-oons",
    "anytime-ca-oons",
    "adagrad-norm",
    "freegrad",
    "msmwc",
    "msmwc-master",
    "ca-omd",
    "cla-omd",
    "adahedge",
    "ml-poly",
    "metagrad",
)


def _command_line_name(class_name: str) -> str:
    for name in _IRREGULAR_NAMES:
        if name.replace("-", "") == class_name.lower():
            return name
    return _WORD_BOUNDARY.sub("-", class_name).lower()


def _exported_subclasses(
    module: ModuleType, base: type, exclude: tuple[type, ...] = ()
) -> dict[str, Maker]:
    """Return the subclasses of `base` that `module` exports, by their names on the command line."""
    subclasses = {}
    for name in module.__all__:
        # Exports are imported on demand, and only those that begin with a capital are classes.
        if not name[0].isupper() or name in _SLOW_TO_IMPORT:
            continue
        cls = getattr(module, name)
        if issubclass(cls, base) and cls is not base and cls not in exclude:
            subclasses[_command_line_name(name)] = cls
    return dict(sorted(subclasses.items()))


LEARNERS: dict[str, Maker] = {
    **_exported_subclasses(sea, sea.Learner),
    "sgd": optax.sgd,
    "adagrad": optax.adagrad,
    "adam": optax.adam,
    "dog": optax.contrib.dog,
    "dowg": optax.contrib.dowg,
    "cocob": optax.contrib.cocob,
    "prodigy": optax.contrib.prodigy,
}
ENVS = _exported_subclasses(envs, envs.Environment, exclude=(envs.Custom,))
RULES = _exported_subclasses(hints, hints.Rule)


# From a name to its maker.


def _find(name: object, table: dict[str, Maker]) -> Maker | None:
    """Find a name whatever its case, hyphens and underscores, so a class's own name works too."""
    wanted = str(name).lower().replace("-", "").replace("_", "")
    wanted = wanted.replace("++", "pp")  # as in sword++
    for key, maker in table.items():
        if wanted == key.replace("-", ""):
            return maker
    return None


def is_built_in(name: str) -> bool:
    """Return whether the catalogue has a learner or an environment of this name."""
    return _find(name, LEARNERS | ENVS) is not None


def look_up(role: str, name: object, table: dict[str, Maker]) -> Maker:
    """Return an entry of `table`. `role`, such as "the learner", is for the error message."""
    maker = _find(name, table)
    if maker is None:
        raise ValueError(checks.unknown(role, name, table))
    return maker


def _load_or_look_up(role: str, name: object, table: dict[str, Maker]) -> Maker:
    """Return the user's class that `name` refers to, or else an entry of `table`."""
    if user_code.REFERENCE.fullmatch(str(name)):
        return user_code.load(str(name))
    if str(name).endswith(".py"):
        raise ValueError(f"say which class of {name} is {role}, as in {name}:MyClass")
    return look_up(role, name, table)


def learner_maker(name: object) -> Maker:
    """Return the class or the optax factory for a name such as "kt", "adam" or "mine.py:Mine"."""
    maker = _load_or_look_up("the learner", name, LEARNERS)
    if is_optax_factory(maker):
        return maker
    if not all(hasattr(maker, method) for method in _LEARNER_METHODS):
        raise TypeError(f"{name} is no learner: it needs init, decide and update")
    return maker


def hint_rule(name: object, settings: Settings) -> hints.Rule:
    """Return the rule for a name such as "periodic" or "mine.py:Mine", and its settings.

    "best" blends zero, last and mean, and a periodic rule for each number in its setting `periods`.
    """
    maker = _load_or_look_up("the hint rule", name, RULES)
    if maker is not hints.Best:
        arguments = to_arguments(f"the hint rule {name}", maker, settings)
        for key, default in settings_of(maker).items():
            if default is dataclasses.MISSING and key not in arguments:
                raise ValueError(f"the hint rule {name} needs {key}: write rule.{key}=NUMBER")
        return maker(**arguments)

    for key in settings:
        checks.choice("a setting of the hint rule best", key, ["periods"])
    periods = settings.get("periods", [])
    periodic = map(hints.Periodic, periods if isinstance(periods, list) else [periods])
    return hints.Best([hints.Zero(), hints.Last(), hints.Mean(), *periodic])


def env_settings(name: str, settings: Settings, flags: list[str]) -> tuple[Maker, Settings]:
    """Return an environment's class, and the arguments that its settings stand for.

    Args:
        name: Such as "target" or "mine.py:Mine".
        settings: As the user wrote them.
        flags: The command's own options, one of which a misspelt setting may have meant.
    """
    maker = _load_or_look_up("the environment", name, ENVS)
    if not issubclass(maker, envs.Environment):
        raise TypeError(f"{name} is no environment: it must subclass sea.envs.Environment")
    return maker, to_arguments(f"the environment {name}", maker, settings, flags)


# What a maker takes.


def is_optax_factory(maker: Maker) -> bool:
    return not isinstance(maker, type)


def is_user_class(maker: Maker) -> bool:
    return not any(maker in table.values() for table in (LEARNERS, ENVS, RULES))


def file_fields(maker: Maker) -> list[str]:
    """Return those of its fields that are filled from the data file."""
    fields = getattr(maker, "__dataclass_fields__", ())
    return [name for name in FROM_FILE if name in fields]


def settings_of(maker: Maker) -> Settings:
    """Return the default of each setting, or `dataclasses.MISSING` for one that has none."""
    if is_optax_factory(maker):
        return _settings_of_optax_factory(maker)
    if maker is sea.Accelerated:
        return {"domain": None}  # that of the `SachsOMD` which `recipes.py` puts inside it
    if is_user_class(maker):
        return _settings_of_user_class(maker)

    defaults = {}
    for field in dataclasses.fields(maker):
        comes_from_file = field.name in FROM_FILE or field.name == "schema"
        if not comes_from_file and not field.name.startswith("_"):
            defaults[field.name] = field.default
    return defaults


def _settings_of_optax_factory(factory: Maker) -> Settings:
    """These are the rate, each argument whose default is a float, and `from_optax`'s domain."""
    defaults: Settings = {"learning_rate": _DEFAULT_LEARNING_RATE}
    for name, parameter in inspect.signature(factory).parameters.items():
        if type(parameter.default) is float:
            defaults[name] = parameter.default
    defaults["domain"] = None
    return defaults


def _settings_of_user_class(cls: type) -> Settings:
    """These are read from the constructor, since a user's class need not be a dataclass."""
    defaults: Settings = {}
    for name, parameter in inspect.signature(cls).parameters.items():
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            continue
        if issubclass(cls, envs.Environment) and name in FROM_FILE:
            continue
        if parameter.default is parameter.empty:
            defaults[name] = dataclasses.MISSING
        else:
            defaults[name] = parameter.default
    return defaults


# From settings to arguments.


def to_arguments(
    subject: str, maker: Maker, settings: Settings, other_names: Sequence[str] = ()
) -> Settings:
    """Check the names of the settings, and turn a domain and a curvature from words into objects.

    Args:
        subject: What has the settings, such as "the learner kt", for error messages.
        maker: Its class or factory.
        settings: As the user wrote them.
        other_names: Further names to suggest in place of a misspelt one.

    Returns:
        Keyword arguments for `maker`.
    """
    defaults = settings_of(maker)
    arguments = {key.replace("-", "_"): item for key, item in settings.items()}

    shorthands = []
    if "domain" in defaults:
        # A user's class may have a radius of its own, which is then no shorthand for a domain.
        shorthands = [name for name in _DOMAIN_SHORTHANDS if name not in defaults]

    allowed = [*defaults, *shorthands]
    for key in arguments:
        if key not in allowed:
            listed = ", ".join(allowed) or "none"
            advice = checks.suggestion(key, [*allowed, *other_names])
            raise ValueError(f"{subject} has no setting {key!r}; it has {listed}.{advice}")

    domain_settings = {}
    for key in ("domain", *shorthands):
        if key in arguments:
            domain_settings[key] = arguments.pop(key)
    if domain_settings:
        arguments["domain"] = _make_domain(subject, domain_settings)

    is_library_learner = maker in LEARNERS.values()
    if is_library_learner and isinstance(arguments.get("curvature"), int):
        arguments["curvature"] = sea.Sketch(arguments["curvature"])
    return arguments


def _make_domain(subject: str, settings: Settings) -> Domain:
    """Make the domain that `domain=NAME`, `radius=R` or `lower=A,upper=B` describes."""
    if settings.keys() == {"domain"}:
        named_domains = {"whole": sea.WholeSpace, "simplex": sea.Simplex}
        domain_class = look_up("domain", settings["domain"], named_domains)
        return domain_class()
    if settings.keys() == {"radius"}:
        return sea.Ball(settings["radius"])
    if settings.keys() <= {"lower", "upper"}:
        return sea.Box(settings.get("lower", -math.inf), settings.get("upper", math.inf))
    raise ValueError(f"{subject} takes one of radius, lower and upper, or domain")
