"""Trees of decisions: the whole tree, sampled paths, and look-aheads."""

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from lotwise.problems.wafer.data import Data


class Start(NamedTuple):
    """A decision on how many wafers of one family to start, made after the evening ``previous``."""

    family: str
    period: str
    probability: float
    previous: str | None
    history: str  # the outcomes seen so far


class Evening(NamedTuple):
    """One family's assignment, once the wafers of ``start`` have given ``yields``."""

    family: str
    period: str
    probability: float
    start: str
    previous: str | None
    yields: Mapping[str, float]
    last: bool


class Limit(NamedTuple):
    period: str
    weights: Mapping[str, float]  # by start


@dataclass
class Tree:
    """Nodes by name, each after its parents."""

    starts: dict[str, Start] = field(default_factory=dict)
    evenings: dict[str, Evening] = field(default_factory=dict)
    limits: dict[str, Limit] = field(default_factory=dict)


Branch = tuple[str, float, Sequence[np.ndarray]]  # a name, its probability, and the yields of each family
Branching = Callable[[int, Sequence[int]], Iterable[Branch]]  # (period, families) -> branches


def all_outcomes(data: Data) -> Branching:
    def branches(_: int, families: Sequence[int]) -> Iterable[Branch]:
        for picks in itertools.product(*(range(len(data.chances[f])) for f in families)):
            pairs = list(zip(families, picks, strict=True))
            name = "+".join(data.outcomes[f][o] for f, o in pairs)
            yield name, float(np.prod([data.chances[f][o] for f, o in pairs])), [data.yields[f][o] for f, o in pairs]

    return branches


def one_path(yields: np.ndarray) -> Branching:
    """``yields`` is periods by families by grades."""
    return lambda period, families: [("", 1.0, [yields[period, f] for f in families])]


def switching(first: Branching, period: int, later: Branching) -> Branching:
    """``first`` in that period, and ``later`` after it."""
    return lambda t, families: (first if t == period else later)(t, families)


def mean_path(data: Data) -> Branching:
    return one_path(np.broadcast_to(data.mean_yields, data.demand.shape))


def nothing_made(data: Data) -> Branching:
    return one_path(np.zeros(data.demand.shape))


def apart_from(data: Data) -> int:
    """The period from whose evening on no later capacity links the families, so each can branch alone."""
    return int(max(np.flatnonzero(np.isfinite(data.capacity)), default=0))


def count_evenings(data: Data, apart: int) -> int:
    joint, periods = data.joint_outcomes, len(data.periods)
    together = sum(joint**t for t in range(1, apart + 1)) * len(data.families)
    return together + joint**apart * sum(len(c) ** t for c in data.chances for t in range(1, periods - apart + 1))


def grow(
    data: Data,
    branching: Branching,
    apart: int | None = None,
    first: int = 0,
    tree: Tree | None = None,
    weight: float = 1.0,
) -> Tree:
    """A tree from period ``first``. Until ``apart``, all families branch together and their nodes are consecutive.

    A capacity after ``apart`` cannot be shared outcome by outcome, so it is shared in expectation.
    """
    tree = tree or Tree()
    expected: dict[int, dict[str, float]] = {}
    everyone: Sequence[int] = range(len(data.families))
    level: list[tuple[Sequence[int], list[str | None], float, str]] = [(everyone, [None] * len(everyone), weight, "")]
    for t in range(first, len(data.periods)):
        period, following = data.periods[t], level[:0]
        for families, previous, chance, history in level:
            starts = [f"s{len(tree.starts) + n}" for n in range(len(families))]
            for f, start, before in zip(families, starts, previous, strict=True):
                tree.starts[start] = Start(data.families[f], period, chance, before, history)
            if np.isfinite(data.capacity[t]):
                tree.limits[f"c{len(tree.limits)}"] = Limit(period, dict.fromkeys(starts, 1.0))
                if len(families) < len(everyone):
                    expected.setdefault(t, {})[starts[0]] = chance
            places = range(len(families))
            for group in [[n] for n in places] if apart is not None and t >= apart else [list(places)]:
                members = [families[n] for n in group]
                for name, probability, yields in branching(t, members):
                    evenings: list[str | None] = []
                    for n, own in zip(group, yields, strict=True):
                        shares = dict(zip(data.items[families[n]], own.tolist(), strict=False))
                        evenings.append(evening := f"e{len(tree.evenings)}")
                        tree.evenings[evening] = Evening(
                            data.families[families[n]],
                            period,
                            chance * probability,
                            starts[n],
                            previous[n],
                            shares,
                            t == len(data.periods) - 1,
                        )
                    following.append(
                        (members, evenings, chance * probability, f"{history} > {name}" if history else name)
                    )
        level = following
    for t, weights in expected.items():
        tree.limits[f"c{len(tree.limits)}"] = Limit(data.periods[t], weights)
    return tree


def sampled_paths(data: Data, yields: np.ndarray) -> Tree:
    """Equally likely paths, one after another."""
    tree = Tree()
    for path in yields:
        grow(data, one_path(path), tree=tree, weight=1 / len(yields))
    return tree


def draw_yields(data: Data, count: int, rng: np.random.Generator) -> np.ndarray:
    """Paths by periods by families by grades, as a Latin hypercube: each outcome comes up about as often as it should."""
    shape = (len(data.families), count, len(data.periods))
    levels = (rng.random(shape).argsort(axis=1) + rng.random(shape)) / count
    draws = [
        own[np.searchsorted(np.cumsum(chances[:-1]), level, side="right")]
        for own, chances, level in zip(data.yields, data.chances, levels, strict=True)
    ]
    return np.stack(draws, axis=2)


def scenario_paths(tree: Tree, families: int) -> list[tuple[float, Tree]]:
    """Each scenario of a tree whose families branch together: its probability, and its own nodes as if certain."""
    leaves = [name for name, evening in tree.evenings.items() if evening.last]
    limit_of = {next(iter(limit.weights)): name for name, limit in tree.limits.items()}
    paths = []
    for first in range(0, len(leaves), families):
        names: list[str] = []
        level: Sequence[str | None] = leaves[first : first + families]
        while known := [name for name in level if name]:
            names[:0], level = known, [tree.evenings[name].previous for name in known]
        evenings = {name: tree.evenings[name]._replace(probability=1.0) for name in names}
        starts = {evening.start: tree.starts[evening.start]._replace(probability=1.0) for evening in evenings.values()}
        limits = {limit_of[name]: tree.limits[limit_of[name]] for name in starts if name in limit_of}
        paths.append((tree.evenings[leaves[first]].probability, Tree(starts, evenings, limits)))
    return paths
