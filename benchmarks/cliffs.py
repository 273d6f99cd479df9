"""`simulate` beside a hand-written `vmap` and `scan`, on every kind of problem.

Usage: python benchmarks/cliffs.py [dimension] [seeds] [rounds] [pattern for the rows' names]

There is a row for each environment, each domain and each family of learners, and for a user's own
of each. A row is timed twice after compiling: for the total loss alone, and with the regret against
the best point in hindsight. It fails if the two sides disagree.

Where nothing is random, both sides play one seed for all. So those rows have one long stream.
"""

import functools
import math
import re
import sys
import warnings
from typing import NamedTuple

import by_hand
import by_hand_streams as streams
import jax.numpy as jnp
import numpy as np
import optax
import own_classes as own
import plain
from timing import hardware, seconds

import sea_jax as sea

HEADINGS = f"{'':<32}{'loss: ours':>12}{'by hand':>9}{'ratio':>7}"
HEADINGS += f"{'regret: ours':>15}{'by hand':>9}{'ratio':>7}"
MOST_REPEATS = 5
ENOUGH_SECONDS = 2  # of repeats
LONG_STREAM = 100  # times the other rows' rounds


class Row(NamedTuple):
    learner: sea.Learner
    env: sea.envs.Environment
    learner_by_hand: tuple
    stream_by_hand: by_hand.Stream
    share_of_seeds: float = 1  # less than 1 where the hand-written loop would take minutes
    is_random: bool = True


def with_ogd(env, stream, project, x0=None):
    """OGD is the cheapest learner, so it hides least of what else a run costs."""
    domain = sea.Ball(4.0) if isinstance(env.domain, sea.WholeSpace) else env.domain
    lipschitz = float(env.lipschitz) if math.isfinite(env.lipschitz) else 40.0
    x0 = project(jnp.zeros(env.dim)) if x0 is None else x0
    rate = float(domain.width(env.dim)) / lipschitz
    return Row(sea.OGD(domain, lipschitz), env, by_hand.descent(x0, project, rate), stream)


def random_gradients(dim, rounds):
    rng = np.random.default_rng(0)
    return np.float32(rng.normal(0.1, 1, (rounds, dim)) / math.sqrt(dim))


def labelled_rows(dim, rounds):
    rng = np.random.default_rng(1)
    features = np.float32(rng.normal(size=(rounds, dim)))
    labels = np.float32(np.sign(features.mean(axis=1) + rng.normal(size=rounds)))
    return features, labels


def rows_with_nothing_random(dim, rounds):
    gradients = random_gradients(dim, rounds)
    returns = np.float32(np.random.default_rng(2).normal(0, 0.02, (rounds, dim)))
    features, labels = labelled_rows(dim, rounds)
    rows = {
        "FixedSequence": with_ogd(
            sea.envs.FixedSequence(gradients),
            streams.fixed_sequence(gradients),
            by_hand.onto_ball(1.0),
        ),
        "Portfolio": with_ogd(
            sea.envs.Portfolio.from_returns(returns),
            streams.portfolio(1 + returns),
            by_hand.onto_simplex,
        ),
        "Dataset, given": with_ogd(
            sea.envs.Dataset(features, labels, "logistic", intercept=False),
            streams.table(features, labels, "given"),
            by_hand.onto_ball(4.0),
        ),
    }
    return {name: row._replace(is_random=False) for name, row in rows.items()}


def environment_rows(dim, rounds):
    gradients = random_gradients(dim, rounds)
    features, labels = labelled_rows(dim, rounds)
    envs = sea.envs

    on_unit_ball = {
        "IIDLinear": (envs.IIDLinear(dim), streams.iid_linear(dim)),
        "RandomSigns": (envs.RandomSigns(dim), streams.random_signs(dim)),
        "Corrupted": (envs.Corrupted(dim), streams.corrupted(dim)),
        "SlowDrift": (envs.SlowDrift(dim), streams.slow_drift(dim)),
        "Switching": (envs.Switching(dim), streams.switching(dim)),
        "Adaptive": (envs.Adaptive(dim), streams.adaptive(dim)),
        "RandomOrder": (envs.RandomOrder(gradients), streams.random_order(gradients)),
    }
    on_ball_of_two = {
        "MovingTarget": (envs.MovingTarget(dim), streams.moving_target(dim)),
        "PiecewiseRegression": (envs.PiecewiseRegression(dim), streams.piecewise_regression(dim)),
    }
    on_simplex = {
        "ExpertAdvice": (envs.ExpertAdvice(dim), streams.expert_advice(dim)),
    }
    logistic_row = functools.partial(own.logistic_row, dim=dim)
    unbounded = {
        "Target": (envs.Target(dim), streams.target(dim)),
        "IIDLogistic": (envs.IIDLogistic(dim), streams.iid_logistic(dim)),
        "Custom, quadratic": (own.custom_quadratic(dim), streams.about_normal_draws(dim)),
        "Custom, logistic": (own.custom_logistic(dim), streams.drawn_logistic(logistic_row)),
        "own environment": (own.Wandering(dim), streams.about_normal_draws(dim)),
        "own Averageable loss": (own.QuickWandering(dim), streams.about_normal_draws(dim)),
    }
    for order in ("shuffled", "iid"):
        env = envs.Dataset(features, labels, "logistic", order, intercept=False)
        unbounded[f"Dataset, {order}"] = (env, streams.table(features, labels, order))

    rows = {}
    for pairs, project in (
        (on_unit_ball, by_hand.onto_ball(1.0)),
        (on_ball_of_two, by_hand.onto_ball(2.0)),
        (on_simplex, by_hand.onto_simplex),
        (unbounded, by_hand.onto_ball(4.0)),
    ):
        for name, (env, stream) in pairs.items():
            rows[name] = with_ogd(env, stream, project)
    rows["Separation"] = with_ogd(
        envs.Separation(), streams.separation(32), by_hand.onto_box(0, 32), x0=jnp.full(1, 16.0)
    )
    return rows


def domain_rows(dim):
    in_cube = by_hand.onto_box(-0.25, 0.25)
    domains = {
        "Ball": (sea.Ball(0.5), by_hand.onto_ball(0.5)),
        "Box": (sea.Box(-0.25, 0.25), in_cube),
        "Simplex": (sea.Simplex(), by_hand.onto_simplex),
        "Projection": (sea.Projection(in_cube, diameter=0.5 * math.sqrt(dim)), in_cube),
        "own domain": (own.Cube(0.25), in_cube),
        "WholeSpace": (sea.WholeSpace(), lambda x: x),
    }
    rows = {}
    for name, (domain, project) in domains.items():
        env = sea.envs.IIDQuadratic(dim, domain=domain)
        stream = streams.iid_quadratic(dim, project)
        learner_project = by_hand.onto_ball(4.0) if name == "WholeSpace" else project
        rows[f"IIDQuadratic on {name}"] = with_ogd(env, stream, learner_project)
    return rows


def learner_rows(dim, rounds):
    """The learners are told the G of `Target`."""
    ball = sea.Ball(4.0)
    origin = jnp.zeros(dim)

    def on_target(learner, learner_by_hand, share_of_seeds=1):
        env = sea.envs.Target(dim)
        return Row(learner, env, learner_by_hand, streams.target(dim), share_of_seeds)

    rows = {
        "OONS": on_target(sea.OONS(ball, 1.5), plain.oons(dim, 1.5, 4.0), 1 / 8),
        "CLA-OONS": on_target(sea.CLAOONS(), plain.claoons(dim), 1 / 8),
        "CA-OONS": on_target(sea.CAOONS(1.5, rounds), plain.caoons(dim, 1.5, rounds), 1 / 32),
        "AdaGradNorm": on_target(
            sea.AdaGradNorm(ball), by_hand.adagrad_norm(origin, by_hand.onto_ball(4.0), 8.0)
        ),
        "KT": on_target(sea.KT(1.5), by_hand.kt(dim, 1.5)),
        "Ader": on_target(sea.Ader(ball, 1.5, rounds), by_hand.ader(dim, 4.0, 1.5, rounds)),
        "from_optax(adam)": on_target(
            sea.from_optax(optax.adam(0.02)), by_hand.optimiser(dim, optax.adam(0.02))
        ),
        "own learner": on_target(own.Descent(0.5), by_hand.descent(origin, lambda x: x, 0.5)),
        "Hedge": Row(
            sea.Hedge(0.1),
            sea.envs.ExpertAdvice(dim),
            by_hand.hedge(dim, 0.1),
            streams.expert_advice(dim),
        ),
    }
    too_long_to_write = {
        "OptimisticOMD": (sea.OptimisticOMD(ball, 1.5, 1.0), 1),
        "Accelerated": (sea.Accelerated(sea.SachsOMD(ball)), 1),
        "SAOL": (sea.SAOL(ball, rounds, loss_range=12.0), 1 / 8),
        "MetaGrad": (sea.MetaGrad(ball, 1.5, rounds), 1 / 32),
        "Auto": (sea.Auto(), 1 / 32),
    }
    for name, (learner, share) in too_long_to_write.items():
        rows[f"{name}, borrowed"] = on_target(learner, by_hand.borrowed(dim, learner), share)
    return rows


def all_rows(dim, rounds):
    rows = environment_rows(dim, rounds) | rows_with_nothing_random(dim, LONG_STREAM * rounds)
    return rows | domain_rows(dim) | learner_rows(dim, rounds)


def programs(row, rounds, seeds, with_regret):
    """Ours and the hand-written one. Each returns every seed's total loss, or its regret."""

    def ours():
        comparator = "hindsight" if with_regret else "start"
        result = sea.simulate(
            row.learner, row.env, rounds, seeds, comparator=comparator, progress=False
        )
        return result.regret[:, -1] if with_regret else result.loss[:, -1]

    theirs = by_hand.program(row.learner_by_hand, row.stream_by_hand, rounds, seeds, with_regret)
    return ours, theirs


def check_agreement(ours, theirs, rounds):
    """They draw other numbers, so compare the means over seeds."""
    standard_error = math.sqrt((np.var(ours) + np.var(theirs)) / len(ours))
    slack = 5 * standard_error + 1e-6 * rounds  # the hand-written sums are plain float32
    np.testing.assert_allclose(np.mean(ours), np.mean(theirs), rtol=0.01, atol=slack)


def quickest(ours, theirs):
    """The least seconds of each, timed in turns."""
    times = []
    while len(times) < MOST_REPEATS and np.sum(times) < ENOUGH_SECONDS:
        times.append((seconds(ours), seconds(theirs)))
    return np.min(times, axis=0)


def main(dim=8, seeds=1024, rounds=3000, wanted=""):
    warnings.simplefilter("ignore", sea.SimulationWarning)
    print(hardware())
    print(f"d = {dim}, {seeds} seeds of {rounds} rounds. Nanoseconds for each seed and round:")
    print(HEADINGS)
    ratios = {}
    for name, row in all_rows(dim, rounds).items():
        if not re.search(wanted, name):
            continue
        row_seeds = max(16, round(seeds * row.share_of_seeds)) if row.is_random else 1
        row_rounds = rounds if row.is_random else LONG_STREAM * rounds
        line = f"{name:<32}"
        for with_regret, width in ((False, 12), (True, 15)):
            ours, theirs = programs(row, row_rounds, row_seeds, with_regret)
            check_agreement(ours(), np.asarray(theirs()), row_rounds)
            our_time, their_time = 1e9 * quickest(ours, theirs) / (row_seeds * row_rounds)
            ratio = their_time / our_time
            ratios[name, with_regret] = ratio
            line += f"{our_time:{width}.0f}{their_time:9.0f}{ratio:7.2f}"
        print(line, flush=True)

    slower = sorted({name for (name, _), ratio in ratios.items() if ratio < 1})
    print(f"The ratios run from {min(ratios.values()):.2f} to {max(ratios.values()):.0f}.")
    print(f"We are slower in: {'; '.join(slower) or 'no row'}.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:4]), *sys.argv[4:])
