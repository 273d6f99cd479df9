"""Figures of the points that were played: in a game, and against a worst case."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from sea_jax._core import checks
from sea_jax.plots import style
from sea_jax.results import table
from sea_jax.results.game import Game
from sea_jax.results.worst_case import WorstCase

_MOST_COORDINATES = 6  # of a point, that are drawn
_RANGE_FOR_LOG_SCALE = 1000  # of the largest play to the typical one
_MOST_ROUNDS_WITH_THICK_LINES = 300


def plays(game: Game, ax: Axes | None = None, player: str = "row", index: int = 0) -> Axes:
    """Plot one player's weight on each action against the round. Its mean so far is dashed.

    The plays are those of the checkpoints, so `checkpoints="all"` shows every turn. Of more than
    six actions, those that get the most weight are drawn.

    Args:
        game: What `sea.play` returned.
        ax: The axes to draw on. By default, those of a new figure.
        player: "row" or "column".
        index: The seed's place in `game.row.seeds`.

    >>> game = sea.play(sea.AdaHedge(), sea.AdaHedge(), sea.envs.MatrixGame(np.eye(2)), 10, 3)
    >>> sea.plots.plays(game).get_ylabel()
    "row player's play"
    """
    checks.choice("player", player, ("row", "column"))
    result = game[player]
    points = result.decisions[index]
    means = result.recorded["mean_decisions"][index]
    ax = style.axes_or_new(ax)

    lines: dict[str, Line2D] = {}
    shown = _largest_coordinates(points)
    for action in shown:
        (line,) = ax.plot(result.rounds, points[:, action], linewidth=1)
        ax.plot(result.rounds, means[:, action], "--", color=line.get_color())
        lines[f"action {action}"] = line
    title = "dashed: mean so far" + _how_many(shown, points)
    return style.finish(ax, lines, "round", f"{player} player's play", legend_title=title)


def worst_case(found: WorstCase, axes: Sequence[Axes] | None = None) -> Sequence[Axes]:
    """Plot the gradients that `sea.worst_case` found, the learner's plays, and its regret.

    Each coordinate has a line. Of more than six, the largest are drawn. For a random learner, the
    plays are the first seed's, and the regret is the mean.

    Args:
        found: What `sea.worst_case` returned.
        axes: Three axes to draw on. By default, those of a new figure.

    >>> found = sea.worst_case(sea.OGD(sea.Ball(1.0), 1.0), dim=1, rounds=4)
    >>> [ax.get_ylabel() for ax in sea.plots.worst_case(found)]
    ['gradient', 'play', 'regret']
    """
    if axes is None:
        from matplotlib import pyplot

        _, axes = pyplot.subplots(3, figsize=(6.4, 6), sharex=True, layout="constrained")
    if np.shape(axes) != (3,):  # type: ignore[arg-type]
        raise ValueError("axes must be three axes: for the gradients, the plays and the regret")
    for_gradients, for_plays, for_regret = axes

    result = found.result
    points = result.decisions[0]
    rounds = np.arange(1, len(found.gradients) + 1)
    width = 1.2 if len(rounds) <= _MOST_ROUNDS_WITH_THICK_LINES else 0.5
    lines: dict[str, Line2D] = {}
    shown = _largest_coordinates(found.gradients)
    for coordinate in shown:
        (line,) = for_gradients.step(rounds, found.gradients[:, coordinate], where="mid", lw=width)
        color = line.get_color()
        for_plays.step(result.rounds, points[:, coordinate], where="mid", lw=width, color=color)
        lines[str(coordinate)] = line
    style.draw_band(for_regret, result.rounds, result.interval(), index=0, count=1)

    for ax, label, values in ((for_plays, "play", points), (for_regret, "regret", result.mean())):
        _use_log_scale_if_it_explodes(ax, values)
        ax.set_ylabel(label)
        ax.grid(alpha=0.25)
    for_regret.set_xlabel("round")
    learner = table.plain(result.config["learner"]["type"])
    title = f"{learner}: the worst regret is at least {table.number(found.regret)}"
    for_gradients.set_title(title, parse_math=False)
    legend_title = "coordinate" + _how_many(shown, points)
    style.finish(for_gradients, lines, "", "gradient", legend_title=legend_title)
    return axes


def _largest_coordinates(points: np.ndarray) -> list[int]:
    sizes = np.abs(np.nan_to_num(points)).sum(axis=0, dtype=float)
    return sorted(np.argsort(-sizes, kind="stable")[:_MOST_COORDINATES].tolist())


def _how_many(shown: list[int], points: np.ndarray) -> str:
    if len(shown) == points.shape[1]:
        return ""
    return f"\n{len(shown)} of {points.shape[1]:,} shown"


def _use_log_scale_if_it_explodes(ax: Axes, values: np.ndarray) -> None:
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    if sizes.size and sizes.max() > _RANGE_FOR_LOG_SCALE * max(np.median(sizes), 1):
        decades = np.log10(sizes.max())
        ax.set_yscale("symlog", linthresh=1, linscale=decades / 3)  # so that 0 and 1 stay apart
        ax.yaxis.get_major_locator().set_params(numticks=7)  # type: ignore[call-arg]
