"""Counting what a round costs in a program that XLA has compiled for a GPU, from the program's text.

In XLA's GPU runtime a `conditional`, and each test of a `while` whose trip count is not known, copies a flag to the
host and waits for it (`conditional_thunk.cc` and `while_thunk.cc`).
"""

import re
from typing import NamedTuple

_COMPUTATION = re.compile(r"^(ENTRY )?%?([\w.\-]+) \([^\n]*\{\n(.*?)^\}", re.M | re.S)
_OPERATION = re.compile(r"= .*?\s([a-z][a-z\-]*)\(")
_FREE = {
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
    waits: int  # at least


def _loops(computations, name, depth=0):
    """Each `while` from this computation down, with its depth."""
    for line in computations[name]:
        if _operation(line) == "while":
            yield depth, line
            yield from _loops(computations, _named("body", line), depth + 1)


def _operation(line):
    return match[1] if (match := _OPERATION.search(line)) else "constant"


def _named(role, line):
    return re.search(rf"{role}=%?([\w.\-]+)", line)[1]


def _trips(line):
    match = re.search(r'"known_trip_count":\{"n":"(\d+)"', line)
    return match and int(match[1])


def _cost(computations, name):
    """If no branch is taken, and no loop of unknown length takes a turn."""
    kernels = waits = 0
    for line in computations[name]:
        operation = _operation(line)
        if operation == "while" and (trips := _trips(line)):
            inner = _cost(computations, _named("body", line))
            kernels, waits = kernels + trips * inner.kernels, waits + trips * inner.waits
        elif operation in ("while", "conditional"):
            waits += 1
        else:
            kernels += operation not in _FREE and not operation.endswith("-done")
    return Cost(kernels, waits)


def per_round(text):
    """For the loop over rounds, which is the costliest one inside the loop over stops."""
    found = list(_COMPUTATION.finditer(text))
    computations = {match[2]: match[3].splitlines() for match in found}
    entry = next(match[2] for match in found if match[1])
    loops = [line for depth, line in _loops(computations, entry) if depth == 1]
    cost, line = max((_cost(computations, _named("body", line)), line) for line in loops)
    return Cost(cost.kernels, cost.waits + (not _trips(line)))
