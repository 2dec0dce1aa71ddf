"""Distributions given by a mean and a standard deviation.

They answer to the same names as SciPy's frozen distributions, which take a millisecond each to make. Parameters may
be arrays, and a standard deviation of 0 is a constant.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special


class Law(ABC):
    def __init__(self, mean: Any, sd: Any) -> None:
        self.centre, self.sd = np.asarray(mean, dtype=float), np.asarray(sd, dtype=float)

    def mean(self) -> Any:
        return self.centre

    def std(self) -> Any:
        return self.sd

    def ppf(self, level: Any) -> Any:
        return self._unless_constant(self._ppf, level, lambda: self.centre)

    def cdf(self, x: Any) -> Any:
        return 1 - self.sf(x)

    def sf(self, x: Any) -> Any:
        """P(X > x), which is also minus the slope of the loss function."""
        return self._unless_constant(self._sf, x, lambda: x < self.centre)

    def _unless_constant(self, formula: Callable[[Any], Any], x: Any, constant: Callable[[], Any]) -> Any:
        if (self.sd > 0).all():
            return formula(x)
        with np.errstate(all="ignore"):
            return np.where(self.sd > 0, formula(x), constant())

    @abstractmethod
    def _ppf(self, level: Any) -> Any: ...

    @abstractmethod
    def _sf(self, x: Any) -> Any: ...


class DemandLaw(Law):
    """A law with a loss function in closed form."""

    def loss(self, x: Any) -> Any:
        """E[max(X - x, 0)]."""
        return self._unless_constant(self._loss, x, lambda: np.maximum(self.centre - x, 0))

    @abstractmethod
    def _loss(self, x: Any) -> Any: ...


class Normal(DemandLaw):
    def _ppf(self, level: Any) -> Any:
        return self.centre + self.sd * special.ndtri(level)

    def _sf(self, x: Any) -> Any:
        return special.ndtr((self.centre - x) / self.sd)

    def _loss(self, x: Any) -> Any:
        z = (x - self.centre) / self.sd
        return self.sd * (np.exp(-0.5 * z * z) / np.sqrt(2 * np.pi) - z * special.ndtr(-z))


class Gamma(DemandLaw):
    def _shape_and_scale(self) -> tuple[Any, Any]:
        return (self.centre / self.sd) ** 2, self.sd**2 / self.centre

    def _ppf(self, level: Any) -> Any:
        shape, scale = self._shape_and_scale()
        return scale * special.gammaincinv(shape, level)

    def _sf(self, x: Any, extra_shape: int = 0) -> Any:
        shape, scale = self._shape_and_scale()
        return special.gammaincc(shape + extra_shape, np.maximum(x, 0) / scale)

    def _loss(self, x: Any) -> Any:
        return self.centre * self._sf(x, 1) - x * self._sf(x)


class NegativeBinomial(DemandLaw):
    """Counts with a variance of at least the mean. At equality this is the Poisson distribution."""

    def _size_and_chance(self) -> tuple[Any, Any]:
        chance = np.minimum(self.centre / self.sd**2, 1 - 1e-8)
        return self.centre * chance / (1 - chance), chance

    def _ppf(self, level: Any) -> Any:
        from scipy.stats import nbinom

        return nbinom.ppf(level, *self._size_and_chance())

    def _sf(self, x: Any, extra_size: int = 0) -> Any:
        size, chance = self._size_and_chance()
        whole = np.floor(x + 1e-9)
        return np.where(whole < 0, 1.0, special.betaincc(size + extra_size, np.maximum(whole, 0) + 1, chance))

    def _loss(self, x: Any) -> Any:
        return self.centre * self._sf(x - 1, 1) - x * self._sf(x)


class Lognormal(Law):
    def _log(self) -> Normal:
        variance = np.log1p((self.sd / self.centre) ** 2)
        return Normal(np.log(self.centre) - variance / 2, np.sqrt(variance))

    def _ppf(self, level: Any) -> Any:
        return np.exp(self._log().ppf(level))

    def _sf(self, x: Any) -> Any:
        return self._log().sf(np.log(np.maximum(x, 1e-300)))


class Uniform(Law):
    def _ppf(self, level: Any) -> Any:
        return self.centre + self.sd * np.sqrt(12) * (level - 0.5)

    def _sf(self, x: Any) -> Any:
        return np.clip(0.5 - (x - self.centre) / (self.sd * np.sqrt(12)), 0, 1)


LAWS: dict[str, Callable[[Any, Any], Law]] = {
    "normal": Normal,
    "gamma": Gamma,
    "negative_binomial": NegativeBinomial,
    "lognormal": Lognormal,
    "uniform": Uniform,
}
