"""The names that the command line knows, and how a name with settings becomes an object."""

import dataclasses
import inspect
import math
import re
from collections.abc import Callable
from types import ModuleType
from typing import Any, TypeAlias

import optax

import sea_jax as sea
from sea_jax import envs
from sea_jax._core import checks
from sea_jax.cli import user_code
from sea_jax.geometry.domains import Domain
from sea_jax.learners.algorithm import Bounded

Settings: TypeAlias = dict[str, Any]
Maker: TypeAlias = Any
"""A class of the library's or the user's, or a factory of optax's."""

# A class's name becomes lower-case words with hyphens. These are the ones that are split otherwise.
_SPELLINGS = (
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
    "metagrad",
)


def _exported(module: ModuleType, base: type, but: tuple[type, ...] = ()) -> dict[str, Maker]:
    """The subclasses of `base` that `module` exports, under their names on the command line."""
    spellings, found = {spelling.replace("-", ""): spelling for spelling in _SPELLINGS}, {}
    for name in module.__all__:
        # Only a class begins with a capital, and the rest need not be imported.
        if (
            name[0].isupper()
            and issubclass(maker := getattr(module, name), base)
            and maker not in (base, *but)
        ):
            words = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", "-", name).lower()
            found[spellings.get(name.lower(), words)] = maker
    return dict(sorted(found.items()))


LEARNERS: dict[str, Maker] = {
    **_exported(sea, sea.Learner),
    **{name: getattr(optax, name) for name in ("sgd", "adagrad", "adam")},
    **{name: getattr(optax.contrib, name) for name in ("dog", "dowg", "cocob", "prodigy")},
}
ENVS = _exported(envs, envs.Environment, but=(envs.Custom,))
FROM_FILE = ("features", "targets", "prices", "gradients")
_RADIUS, _RATE = 10.0, 0.01
_KNOWN_TO_THE_RUN = (
    "lipschitz",
    "smoothness",
    "loss_range",
    "horizon",
    "dim",
)  # for a user's learner
ROLES = ("learner", "guard")  # the settings that name another learner
_INNER: dict[tuple[Maker, str], str] = {
    (sea.Guarded, "learner"): "auto",
    (sea.Guarded, "guard"): "cla-oons",
}


def _find(name: object, table: dict[str, Maker]) -> Maker | None:
    """Case, hyphens and underscores do not matter, so a class's own name works too."""
    wanted = str(name).lower().replace("-", "").replace("_", "").replace("++", "pp")
    for key, entry in table.items():
        if wanted == key.replace("-", ""):
            return entry
    return None


def is_built_in(name: str) -> bool:
    return _find(name, LEARNERS | ENVS) is not None


def look_up(role: str, name: object, table: dict[str, Maker]) -> Maker:
    entry = _find(name, table)
    if entry is None:
        raise ValueError(checks.unknown(role, name, table))
    return entry


def _named_class(role: str, name: object, table: dict[str, Maker]) -> Maker:
    """An entry of the table, or a class of the user's."""
    if user_code.REFERENCE.fullmatch(str(name)):
        return user_code.load(str(name))
    if str(name).endswith(".py"):
        raise ValueError(f"say which class of {name} is {role}, as in {name}:MyClass")
    return look_up(role, name, table)


def learner_maker(name: object) -> Maker:
    maker = _named_class("the learner", name, LEARNERS)
    if isinstance(maker, type) and not all(
        hasattr(maker, each) for each in ("init", "decide", "update")
    ):
        raise TypeError(f"{name} is no learner: it needs init, decide and update")
    return maker


def _is_users(maker: Maker) -> bool:
    return maker not in (*LEARNERS.values(), *ENVS.values())


def settings_of(maker: Maker) -> Settings:
    """Each setting's default, or `dataclasses.MISSING`."""
    if not isinstance(maker, type):
        numbers = {
            n: p.default
            for n, p in inspect.signature(maker).parameters.items()
            if type(p.default) is float
        }
        return {"learning_rate": _RATE} | numbers | {"domain": None}
    if maker is sea.Accelerated:
        return {"domain": None}
    if _is_users(maker):
        return _arguments_of(maker)
    return {field.name: field.default for field in dataclasses.fields(maker) if _is_setting(field)}


def _arguments_of(cls: type) -> Settings:
    """Those of its constructor, since a user's class need not be a dataclass."""
    defaults = {}
    for name, argument in inspect.signature(cls).parameters.items():
        if argument.kind in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD):
            continue
        if issubclass(cls, envs.Environment) and name in FROM_FILE:
            continue
        defaults[name] = (
            dataclasses.MISSING if argument.default is argument.empty else argument.default
        )
    return defaults


def _is_setting(field: dataclasses.Field) -> bool:
    return field.name not in (*FROM_FILE, "schema") and not field.name.startswith("_")


def _resolved(what: str, maker: Maker, settings: Settings, also: list[str]) -> Settings:
    """Checked by name, with the domain and the curvature turned from words into objects."""
    own = settings_of(maker)
    settings = {key.replace("-", "_"): item for key, item in settings.items()}
    # A user's class may have a radius of its own, which is then no shorthand for a domain.
    shorthands = [
        word for word in ("radius", "lower", "upper") if "domain" in own and word not in own
    ]
    allowed = [*own, *shorthands]
    for key in set(settings) - set(allowed):
        advice = checks.suggestion(key, allowed + also)
        raise ValueError(
            f"{what} has no setting {key!r}; it has {', '.join(allowed) or 'none'}.{advice}"
        )

    about_domain = {
        word: settings.pop(word) for word in ("domain", *shorthands) if word in settings
    }
    if about_domain:
        settings["domain"] = _domain(what, about_domain)
    is_our_learner = maker in LEARNERS.values()
    if is_our_learner and isinstance(settings.get("curvature"), int):
        settings["curvature"] = sea.Sketch(settings["curvature"])
    return settings


def _domain(what: str, words: Settings) -> Domain:
    if words.keys() == {"domain"}:
        return look_up(
            "domain", words["domain"], {"whole": sea.WholeSpace, "simplex": sea.Simplex}
        )()
    if words.keys() == {"radius"}:
        return sea.Ball(words["radius"])
    if words.keys() <= {"lower", "upper"}:
        return sea.Box(words.get("lower", -math.inf), words.get("upper", math.inf))
    raise ValueError(f"{what} takes one of radius, lower and upper, or domain")


def env_settings(name: str, settings: Settings, flags: list[str]) -> tuple[Maker, Settings]:
    """The class and its arguments. `flags` are other words that a misspelt setting may have meant."""
    maker = _named_class("the environment", name, ENVS)
    if not issubclass(maker, envs.Environment):
        raise TypeError(f"{name} is no environment: it must subclass sea.envs.Environment")
    return maker, _resolved(f"the environment {name}", maker, settings, flags)


def _dotted(settings: Settings) -> Settings:
    """A table within a table, as TOML gives it, in the form of the command line: learner=NAME,learner.KEY=VALUE."""
    flat: Settings = {}
    for key, item in settings.items():
        inner = _dotted(item) if isinstance(item, dict) else {"name": item}
        flat |= {key if name == "name" else f"{key}.{name}": value for name, value in inner.items()}
    return flat


def _supplied(key: str, env: envs.Environment, domain: Domain, horizon: int) -> float:
    """A constant that the run knows; infinite if it does not."""
    if key == "horizon":
        return horizon
    if key == "loss_range":
        return getattr(env, key) if hasattr(env, key) else env.lipschitz * domain.width(env.dim)  # type: ignore[return-value]
    if key == "rate":  # Hedge's, for the worst case
        spread = _supplied("loss_range", env, sea.Simplex(), horizon)
        return math.sqrt(8 * math.log(max(env.dim, 2)) / horizon) / spread or math.inf
    return getattr(env, key, math.inf)


def _keeps_its_own_domain(maker: Maker, offered: Domain) -> bool:
    """A user's default is kept where the run sets no constraint."""
    has_default = isinstance(settings_of(maker)["domain"], Domain)
    return _is_users(maker) and has_default and isinstance(offered, sea.WholeSpace)


def recipe(
    name: str,
    settings: Settings,
    rounds: Callable[[envs.Environment], int],
    switching_cost: float | None = None,
    prefix: str = "",
) -> Callable[..., sea.Learner]:
    """A function from the environment to the learner. What the user left out, the run supplies.

    For a learner inside others, `prefix` leads to its settings, as in "learner.guard.".
    """
    maker, settings = learner_maker(name), _dotted(settings)
    defaults, parts = settings_of(maker), {}

    def written(key: str) -> str:
        """How the user would give that setting."""
        return prefix + key if prefix else f"{name}:{key}"

    for role in [role for role in ROLES if role in defaults]:
        own = {
            key.partition(".")[2]: settings.pop(key)
            for key in list(settings)
            if key.startswith(f"{role}.")
        }
        kind = settings.pop(role, None)
        is_required = defaults[role] is dataclasses.MISSING
        if not (kind or own or is_required):
            continue
        if not kind and _is_users(maker):
            raise ValueError(f"say which {role} is inside {name}: write {written(role)}=NAME")
        kind = kind or _INNER.get((maker, role), "adagrad-norm")
        parts[role] = recipe(kind, own, rounds, switching_cost, f"{prefix}{role}.")
    given = _resolved(f"the learner {name}", maker, settings, [])
    if "switching_cost" in defaults and switching_cost is not None:
        given.setdefault("switching_cost", switching_cost)

    def build(
        env: envs.Environment, domain: Domain | None = None, stretch: float = 1
    ) -> sea.Learner:
        """A learner inside another has that one's `domain`, and sees gradients `stretch` times as long."""
        domain = domain or env.domain
        needs_bound = isinstance(maker, type) and issubclass(maker, Bounded | sea.Accelerated)
        if _is_users(maker) and defaults.get("domain") is dataclasses.MISSING:
            needs_bound = True  # as for ours, which have a default unless they need a bounded one
        if needs_bound and not math.isfinite(domain.width(env.dim)):
            domain = sea.Ball(_RADIUS)
        arguments: Settings = dict(given)
        if "domain" in defaults and not _keeps_its_own_domain(maker, domain):
            arguments.setdefault("domain", domain)
        if not isinstance(maker, type):
            return sea.from_optax(maker, **{"learning_rate": defaults["learning_rate"]} | arguments)
        if maker is sea.Accelerated:
            return sea.Accelerated(sea.SachsOMD(**arguments))
        domain, inner_stretch = arguments.get("domain", domain), stretch
        if maker is sea.Bandit:
            arguments.setdefault("horizon", rounds(env))
            inner_stretch *= env.dim if arguments.get("points") == 2 else math.inf
        arguments |= {role: part(env, domain, inner_stretch) for role, part in parts.items()}
        for key in [
            key
            for key, default in defaults.items()
            if default is dataclasses.MISSING and key not in arguments
        ]:
            if _is_users(maker) and key not in _KNOWN_TO_THE_RUN:
                raise ValueError(f"{name} needs {key}: write {written(key)}=VALUE")
            factor = {
                "lipschitz": stretch,
                "loss_range": stretch,
                "rate": 1 / stretch or math.inf,
            }.get(key, 1)
            arguments[key] = factor * _supplied(
                key, env, domain, rounds(env) if key in ("horizon", "rate") else 0
            )
            if not math.isfinite(arguments[key]):
                cause = "this environment does not give"
                if not math.isfinite(factor):
                    cause = "is not known for a one-point bandit's estimates"
                raise ValueError(f"{name} needs {key}, which {cause}: write {written(key)}=NUMBER")
        return maker(**arguments)

    return build
