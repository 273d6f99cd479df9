"""Counting what a round costs in a program that XLA has compiled for a GPU, from its text.

`gpu.py` calls `per_round`. Below, `computations` has the lines of each computation of the program,
by its name.

In XLA's GPU runtime a `conditional`, and each test of a `while` whose trip count is not known,
copies a flag to the host and waits for it (`conditional_thunk.cc` and `while_thunk.cc`).
"""

import re
from typing import NamedTuple

_COMPUTATION = re.compile(
    r"^(?P<entry>ENTRY )?%?(?P<name>[\w.\-]+) \([^\n]*\{\n(?P<lines>.*?)^\}", re.M | re.S
)
_OPERATION = re.compile(r"= .*?\s([a-z][a-z\-]*)\(")
_LOOP_BODY = re.compile(r"body=%?([\w.\-]+)")
_TRIP_COUNT = re.compile(r'"known_trip_count":\{"n":"(\d+)"')
_LAUNCH_NO_KERNEL = {
    "parameter",
    "constant",
    "tuple",
    "get-tuple-element",
    "bitcast",
    "after-all",
    "opt-barrier",
}


class Cost(NamedTuple):
    kernels: int  # launches, copies included
    waits: int  # for the host, at least


def per_round(text):
    """The cost of one round.

    The loop over rounds is taken to be the costliest one inside the loop over snapshot rounds.
    """
    computations = {}
    for match in _COMPUTATION.finditer(text):
        computations[match["name"]] = match["lines"].splitlines()
        if match["entry"]:
            entry = match["name"]

    candidates = []
    for outer_loop in _loops(computations[entry]):
        for loop in _loops(computations[_body(outer_loop)]):
            candidates.append((_cost(computations, _body(loop)), loop))
    cost, loop = max(candidates)

    if _trip_count(loop):
        return cost
    return cost._replace(waits=cost.waits + 1)  # for the loop's own test


def _cost(computations, name):
    """The cost of a computation, if it takes no branch and enters no loop of unknown length."""
    kernels = 0
    waits = 0
    for line in computations[name]:
        operation = _operation(line)
        if operation == "while" and _trip_count(line):
            body_cost = _cost(computations, _body(line))
            kernels += _trip_count(line) * body_cost.kernels
            waits += _trip_count(line) * body_cost.waits
        elif operation in ("while", "conditional"):
            waits += 1
        elif operation not in _LAUNCH_NO_KERNEL and not operation.endswith("-done"):
            kernels += 1
    return Cost(kernels, waits)


def _loops(lines):
    return [line for line in lines if _operation(line) == "while"]


def _operation(line):
    """The name of a line's operation. A line with none costs nothing, as a constant does."""
    match = _OPERATION.search(line)
    return match[1] if match else "constant"


def _body(loop):
    """The name of the computation that a `while` repeats."""
    return _LOOP_BODY.search(loop)[1]


def _trip_count(loop):
    """A `while`'s number of iterations, or None if XLA does not know it."""
    match = _TRIP_COUNT.search(loop)
    return int(match[1]) if match else None
