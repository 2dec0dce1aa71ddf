"""The distributions of running totals of independent periods: in closed form, or else by numerical convolution."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from lotwise.sampling.laws import DemandLaw, Gamma, Law, NegativeBinomial, Normal

STEPS_PER_SD = 50
MOST_STEPS = 200_000  # for one period
TAIL = 1e-12


class Totals(Protocol):
    """Arguments and answers have a row for each period, or broadcast to that."""

    def ppf(self, level: Any) -> Any: ...

    def cdf(self, x: Any) -> Any: ...

    def sf(self, x: Any) -> Any: ...

    def loss(self, x: Any) -> Any: ...


def running_totals(laws: Sequence[Any]) -> Totals:
    """``laws`` are this package's, or SciPy's frozen continuous distributions."""
    kinds = {type(law) if isinstance(law, Law) else getattr(getattr(law, "dist", None), "name", None) for law in laws}
    mean, sd = (np.array([float(getattr(law, name)()) for law in laws]) for name in ("mean", "std"))
    if kinds <= {Normal, "norm"}:
        return totals_of(Normal, mean, sd)
    kind = kinds.pop()
    return totals_of(kind, mean, sd) if not kinds and kind in (Gamma, NegativeBinomial) else Convolution(laws)


def totals_of(kind: Any, mean: np.ndarray, sd: np.ndarray) -> Totals:
    """Gamma and negative binomial periods add up in closed form when all have the same variance-to-mean ratio."""
    if kind is not Normal and sd.any():
        ratios = sd[mean > 0] ** 2 / mean[mean > 0]
        if np.ptp(ratios) > 1e-9 * ratios.max():
            return Convolution([kind(*moments) for moments in zip(mean, sd, strict=True)])
    return kind(np.cumsum(mean)[:, None], np.sqrt(np.cumsum(sd**2))[:, None])


class Convolution:
    """Running totals on a lattice: the whole numbers for counts, which is exact, and otherwise a fine one."""

    def __init__(self, laws: Sequence[Any]) -> None:
        from scipy.signal import convolve

        self._counts = all(isinstance(law, NegativeBinomial) for law in laws)
        ranges = [(float(law.ppf(self._tail(law))), float(law.ppf(1 - self._tail(law)))) for law in laws]
        widths = [float(law.ppf(0.95) - law.ppf(0.05)) / 3.3 for law in laws]
        typical = float(np.median([width for width in widths if width > 0] or [1.0]))
        longest = max(high - low for low, high in ranges)
        self.step = 1.0 if self._counts else max(typical / STEPS_PER_SD, longest / MOST_STEPS)
        self._rows: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        start, masses = 0.0, np.ones(1)
        for law, (low, high) in zip(laws, ranges, strict=True):
            masses = np.maximum(convolve(masses, self._masses(law, low, high)), 0)
            cumulative = np.cumsum(masses)
            first, last = np.searchsorted(cumulative, [TAIL * 1e-2, cumulative[-1] - TAIL * 1e-2])
            masses = masses[first : last + 1] / masses[first : last + 1].sum()
            start += low + first * self.step
            above = np.append(np.cumsum(masses[::-1])[::-1][1:], 0.0)
            losses = np.cumsum(above[::-1])[::-1] * self.step
            self._rows.append((start + self.step * np.arange(len(masses)), above, losses))

    @staticmethod
    def _tail(law: Any) -> float:
        return TAIL if isinstance(law, DemandLaw) else 1e-5  # an unknown law may have very heavy tails

    def _masses(self, law: Any, low: float, high: float) -> np.ndarray:
        if high <= low:
            return np.ones(1)
        points = low + self.step * np.arange(int(np.ceil((high - low) / self.step)) + 1)
        if isinstance(law, DemandLaw):  # slopes of the loss function give masses that keep the mean exactly
            above = -np.diff(law.loss(points)) / self.step
        else:
            above = 1 - law.cdf(points[:-1] + self.step / 2)
        return np.maximum(-np.diff(above, prepend=1.0, append=0.0), 0)

    def _by_row(self, function: Any, x: Any) -> np.ndarray:
        x = np.atleast_2d(np.asarray(x, dtype=float))
        rows = np.broadcast_to(x, (len(self._rows), x.shape[1]))
        return np.array([function(values, *row) for values, row in zip(rows, self._rows, strict=True)])

    def loss(self, x: Any) -> np.ndarray:
        return self._by_row(lambda x, points, _, loss: np.interp(x, points, loss) + np.maximum(points[0] - x, 0), x)

    def sf(self, x: Any) -> np.ndarray:
        return self._by_row(
            lambda x, points, above, _: np.append(1.0, above)[np.searchsorted(points, x + 1e-9 * self.step, "right")],
            x,
        )

    def _smoothed(self, points: np.ndarray, above: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.append(points[0], points + self.step / 2), np.append(0.0, 1 - above)

    def cdf(self, x: Any) -> np.ndarray:
        def row(x: np.ndarray, points: np.ndarray, above: np.ndarray, _: np.ndarray) -> np.ndarray:
            return np.interp(x, *self._smoothed(points, above)) if len(points) > 1 else x >= points[0] * (1 - 1e-12)

        return 1 - self.sf(x) if self._counts else self._by_row(row, x)

    def ppf(self, level: Any) -> np.ndarray:
        def row(level: np.ndarray, points: np.ndarray, above: np.ndarray, _: np.ndarray) -> np.ndarray:
            if self._counts or len(points) == 1:
                return points[np.minimum(np.searchsorted(1 - above, level), len(points) - 1)]
            return np.interp(level, *self._smoothed(points, above)[::-1])

        return self._by_row(row, level)
