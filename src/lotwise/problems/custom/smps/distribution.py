"""The random elements of an SMPS program, and the scenario sets that are listed or drawn from them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from lotwise.sampling.paths import sample_levels


class Element(NamedTuple):
    """One number of the core. ``kind`` is as in models/smps.py."""

    kind: str
    row: str = ""
    column: str = ""

    @property
    def label(self) -> str:
        return " ".join(part for part in self if part)


@dataclass(frozen=True)
class Block:
    """Elements that take their values together: ``values`` has a row for each outcome."""

    elements: Sequence[Element]
    values: np.ndarray
    probabilities: np.ndarray
    names: Sequence[str] = ()  # of the outcomes, if they are whole scenarios

    @property
    def outcomes(self) -> float:
        return len(self.probabilities)

    def at(self, levels: np.ndarray) -> np.ndarray:
        edges = np.cumsum(self.probabilities)
        return self.values[np.searchsorted(edges / edges[-1], levels, side="right").clip(max=len(edges) - 1)]


@dataclass(frozen=True)
class Continuous:
    """One element, whose value is  shift + factor * a draw from the law."""

    elements: Sequence[Element]
    law: Any  # a frozen distribution of scipy
    shift: float
    factor: float

    @property
    def outcomes(self) -> float:
        return math.inf

    def at(self, levels: np.ndarray) -> np.ndarray:
        return (self.shift + self.factor * self.law.ppf(levels))[:, None]


@dataclass(frozen=True)
class Distribution:
    """Its parts are independent."""

    parts: Sequence[Block | Continuous]

    @property
    def elements(self) -> list[Element]:
        return [element for part in self.parts for element in part.elements]

    @property
    def count(self) -> float:
        return math.prod(float(part.outcomes) for part in self.parts)

    @property
    def is_a_list(self) -> bool:
        """Whether the file names each scenario."""
        return any(isinstance(part, Block) and part.names for part in self.parts)

    def every_scenario(self) -> tuple[list[str], np.ndarray, np.ndarray]:
        """Names, probabilities, and values by scenario and element."""
        blocks = [part for part in self.parts if isinstance(part, Block)]
        count = int(self.count)
        probabilities = np.ones(count)
        values = []
        run_length = count
        for block in blocks:
            run_length //= len(block.probabilities)
            chosen = np.arange(count) // run_length % len(block.probabilities)
            probabilities *= block.probabilities[chosen]
            values.append(block.values[chosen])
        return list(blocks[0].names) or numbered(count), probabilities, np.hstack(values)

    def sample(self, count: int, sampler: str, seed: int) -> np.ndarray:
        """Values by scenario and element. The stratified samplers draw a Latin hypercube, so rare outcomes can occur."""
        rng = np.random.default_rng(seed)
        if sampler in ("descriptive", "mpds"):
            levels = sample_levels("descriptive", count, len(self.parts), rng)
            levels = levels + rng.uniform(-0.5, 0.5, levels.shape) / count
        else:
            levels = sample_levels(sampler, count, len(self.parts), rng)
        return np.hstack([part.at(column) for part, column in zip(self.parts, levels.T, strict=True)])


def numbered(count: int) -> list[str]:
    return [f"s{number}" for number in range(1, count + 1)]
