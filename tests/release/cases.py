"""The calls that wrote tests/version1.

They stand for users' programs, so add to them but never edit one.
"""

import jax
import jax.numpy as jnp
import numpy as np
import optax
from scipy import sparse

import sea_jax as sea
from sea_jax import envs

BALL = sea.Ball(1.0, center=0.1)
X0 = np.full(3, 1 / 3, "float32")
ROWS = 0.5 * np.sin(np.arange(36.0).reshape(12, 3) ** 2)
LABELS = np.arange(12) % 3 == 0

LEARNERS = {
    "OONS": sea.OONS(BALL, 1.0),
    "OONS-sketch": sea.OONS(BALL, 1.0, curvature=sea.Sketch(2)),
    "CAOONS": sea.CAOONS(1.0, 32),
    "CLAOONS": sea.CLAOONS(),
    "CLAOONS-box": sea.CLAOONS(1.0, sea.Box(0.0, 1.0), keep_decision=True),
    "CLAOONS-diagonal": sea.CLAOONS(curvature="diagonal"),
    "AnytimeCAOONS-waking": sea.AnytimeCAOONS(1.0, "waking", 32),
    "AnytimeCAOONS-doubling": sea.AnytimeCAOONS(1.0, "doubling", 32),
    "from_optax": sea.from_optax(optax.adam, learning_rate=0.1, domain=BALL),
    "Auto": sea.Auto(),
    "Auto-diagonal": sea.Auto(curvature="diagonal"),
    "Auto-sketch": sea.Auto(curvature=sea.Sketch(2)),
    "OFTRL": sea.OFTRL(BALL, 1.0, 1.0),
    "SachsOMD": sea.SachsOMD(BALL),
    "OptimisticOMD": sea.OptimisticOMD(BALL, 1.0, 1.0),
    "StronglyConvexOMD": sea.StronglyConvexOMD(BALL, 1.0),
    "ImplicitOMD": sea.ImplicitOMD(BALL, 1.0),
    "ParameterFreeMD": sea.ParameterFreeMD(1.0, domain=BALL),
    "VariationMD": sea.VariationMD(1.0),
    "OGD": sea.OGD(sea.Simplex(), 1.0),
    "AdaGradNorm": sea.AdaGradNorm(BALL),
    "ONS": sea.ONS(BALL, 1.0),
    "KT": sea.KT(1.0, domain=sea.Simplex()),
    "FreeGrad": sea.FreeGrad(),
    "Leashed": sea.Leashed(),
    "Accelerated": sea.Accelerated(sea.SachsOMD(BALL)),
    "MsMwC": sea.MsMwC(1 / 64),
    "MsMwCMaster": sea.MsMwCMaster(32),
}


def _distance(x, z):
    return jnp.sum((x - z) ** 2) / 2


def _draw(key, t, noise):
    return noise * jnp.sin(t * jnp.arange(1, 4))


ENVS = {
    "Target": envs.Target(dim=3, drift=0.3),
    "IIDLinear": envs.IIDLinear(dim=3, rank=2),
    "IIDQuadratic": envs.IIDQuadratic(dim=3),
    "IIDLogistic": envs.IIDLogistic(dim=3),
    "RandomSigns": envs.RandomSigns(dim=3),
    "Corrupted": envs.Corrupted(dim=3, budget=3.0),
    "SlowDrift": envs.SlowDrift(dim=3),
    "Switching": envs.Switching(dim=3, period=5),
    "Adaptive": envs.Adaptive(dim=3),
    "Separation": envs.Separation(cells=3),
    "FixedSequence": envs.FixedSequence(ROWS, passes=2),
    "RandomOrder": envs.RandomOrder(ROWS, passes=2),
    "Portfolio": envs.Portfolio(1 + np.tile(ROWS, (3, 1)) / 4),
    "Dataset": envs.Dataset(ROWS, LABELS, passes=2),
    "Dataset-shuffled": envs.Dataset(ROWS, LABELS, "squared", "shuffled", passes=2),
    "Dataset-sparse": envs.Dataset(sparse.csr_array(ROWS * (ROWS > 0)), LABELS, "huber", "iid"),
    "Custom": envs.Custom(_distance, _draw, 3, parameters={"noise": 0.5}, name="sine"),
}


class Own(sea.Learner):
    """A user's learner. It compiles quickly, so it plays in every environment."""

    rate: float = 0.1

    def init(self, x0, hint=None):
        return x0

    def decide(self, state):
        return state

    def update(self, state, loss, hint=None):
        return state - self.rate * jax.grad(loss)(state)


def _runs():
    quiet = envs.Target(dim=3, scale=0.5)
    for name, learner in LEARNERS.items():
        yield (
            name,
            (
                sea.simulate,
                (learner, quiet, 24, [7]),
                {"x0": X0, "record": ("decisions", "internals")},
            ),
        )
    for name, env in ENVS.items():
        yield name, (sea.simulate, (Own(), env, 24, [7]), {})
    yield (
        "bound",
        (
            sea.simulate,
            (LEARNERS["OONS"], envs.IIDLinear(dim=3, domain=BALL), 24),
            {"record": "bound"},
        ),
    )
    yield (
        "compare",
        (sea.compare, ({"a": Own(), "b": Own(0.2)}, quiet, 24, 2), {"dtype": "float64"}),
    )
    yield (
        "sweep",
        (
            sea.sweep,
            (Own(), quiet, {"env.noise": [0, 0.5], "norm": [1]}, 24),
            {"comparator": "expected"},
        ),
    )


RUNS = dict(_runs())


def run(name, folder):
    """With no time to save in between, each block leaves its first checkpoint and its last."""
    function, arguments, options = RUNS[name]
    return function(
        *arguments, checkpoints=[2, 12], checkpoint_dir=folder, checkpoint_seconds=1e6, **options
    )


def cells(results):
    if isinstance(results, sea.Result):
        return [results]
    return list((results.cells if isinstance(results, sea.Sweep) else results).values())


def params():
    return {"b": jnp.float32(1 / 3), "w": jnp.full(2, 1 / 3, jnp.float32)}


def optimiser(name):
    return sea.to_optax(LEARNERS[name], average=name == "CLAOONS")


def loss_of(gradient):
    """A curved loss whose gradient is no longer than `gradient`."""
    return lambda x: (
        jnp.sqrt(1 + jnp.sum((x - 2) ** 2)) * jnp.max(jnp.abs(gradient)) / 4
        + jnp.sum(gradient * x) * 0.75
    )


def leaves(tree):
    """Each leaf's path, dtype and shape, in order.

    Orbax and Flax store by path, and Equinox by order.
    """
    return [
        f"{jax.tree_util.keystr(path)} {leaf.dtype}{list(leaf.shape)}"
        for path, leaf in jax.tree.leaves_with_path(tree)
    ]
