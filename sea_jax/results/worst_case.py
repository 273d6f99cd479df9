"""`WorstCase`: the worst sequence of linear losses that `sea.worst_case` found for a learner."""

import dataclasses
from typing import TYPE_CHECKING

import numpy as np

from sea_jax.envs.sequences import FixedSequence
from sea_jax.geometry.domains import Ball, Box, Domain, Simplex
from sea_jax.results import summaries, table
from sea_jax.results.archive import Arrays, Header
from sea_jax.results.result import Result

if TYPE_CHECKING:
    import pandas as pd

_SAVED_DOMAINS: dict[str, type[Domain]] = {"Ball": Ball, "Box": Box, "Simplex": Simplex}


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class WorstCase:
    """What `worst_case` returns. Its regret is a lower bound on the learner's true worst case.

    Attributes:
        gradients: (rounds, d), the losses' gradients.
        domain: Where the comparator lies. It is None after loading one of your own.
        lipschitz: The bound that the gradients' norms were kept to.
        variation: The budget that their variation was kept to, or None.
        result: The learner's run on them, by `simulate`. It has the `decisions`.
        notes: What a reader should know about the search.

    >>> found = sea.worst_case(sea.OGD(sea.Ball(1.0), 1.0), dim=1, rounds=4)
    >>> found.gradients.shape, found.regret > 2.5
    ((4, 1), True)
    """

    gradients: np.ndarray
    domain: Domain | None
    lipschitz: float
    variation: float | None
    result: Result
    notes: tuple[str, ...] = ()

    @property
    def regret(self) -> float:
        """The regret in `result`. For a random learner, it is the mean over that run's seeds."""
        return float(self.result.mean()[-1])

    @property
    def env(self) -> FixedSequence:
        """The losses as an environment, on which `simulate` gives `regret` again."""
        if self.domain is None:
            raise ValueError(
                "a file cannot hold a domain of your own: use "
                "sea.envs.FixedSequence(found.gradients, domain=...)"
            )
        return FixedSequence(self.gradients, domain=self.domain)

    def to_frame(self) -> "pd.DataFrame":
        """Return a data frame with a row for each round, and a column for each entry of g_t."""
        import pandas as pd

        rounds, dim = self.gradients.shape
        frame = pd.DataFrame(self.gradients, columns=[f"gradient_{i}" for i in range(dim)])
        frame.insert(0, "round", np.arange(1, rounds + 1))
        return frame

    def __repr__(self) -> str:
        rounds, dim = self.gradients.shape
        regrets = summaries.final(self.result)
        regret = table.mean_cell(regrets)
        if len(regrets) > 1:
            regret += f", as the mean over {len(regrets):,} seeds that the search did not use"
        variation = table.number(self.result.variation[0, -1])
        if self.variation is not None:
            variation += f" of at most {self.variation:g}"
        lines = [
            f"{self.result.config['learner']['type']} has regret {regret}. That is a lower bound "
            "on its worst case.",
            f"{rounds:,} linear losses in d = {dim}, with gradients of norm at most "
            f"{self.lipschitz:g} and a variation of {variation}.",
        ]
        return "\n".join([*lines, *self.notes, *self.result.notes, *self.result.problems()])


def to_saved(found: WorstCase) -> tuple[Header, Arrays]:
    """Return all but its result, as entries of a file's header and as arrays."""
    arrays = {"gradients": found.gradients}
    domain_name = None
    if found.domain is not None and type(found.domain) in _SAVED_DOMAINS.values():
        domain_name = type(found.domain).__name__
        for name, value in vars(found.domain).items():
            arrays[f"domain/{name}"] = np.asarray(value)
    header = {
        "domain": domain_name,
        "lipschitz": found.lipschitz,
        "variation": found.variation,
        "notes": found.notes,
    }
    return header, arrays


def from_saved(header: Header, arrays: Arrays, result: Result) -> WorstCase:
    """Undo `to_saved`."""
    domain = None
    if header["domain"] is not None:
        fields = {
            name.removeprefix("domain/"): array if array.ndim else array.item()
            for name, array in arrays.items()
            if name.startswith("domain/")
        }
        domain = _SAVED_DOMAINS[header["domain"]](**fields)
    return WorstCase(
        gradients=arrays["gradients"],
        domain=domain,
        lipschitz=header["lipschitz"],
        variation=header["variation"],
        result=result,
        notes=tuple(header["notes"]),
    )
