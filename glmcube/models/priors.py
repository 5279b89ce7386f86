"""Priors. Each states itself in PyMC, which defines it, and in the form that the kernel takes."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable

FLAT, NORMAL, STUDENT, LAPLACE, LOG_NORMAL, GAMMA = range(6)
# The prior of a field's range, in km.
_RANGE = {"mu": np.log(1000), "sigma": 0.8}


class Distribution(NamedTuple):
    """The distribution of one number as the kernel takes it. A field may be an array of several.

    The log density of `GAMMA` is (shape − 1) log x − x / scale − location / x.
    """

    kind: ArrayLike = FLAT
    location: ArrayLike = 0.0
    scale: ArrayLike = 1.0
    shape: ArrayLike = 1.0
    lower: ArrayLike = -np.inf
    upper: ArrayLike = np.inf

    @property
    def is_proper(self) -> bool:
        """Whether the numbers describe a distribution at all."""
        kind, location, scale, shape, lower, upper = np.broadcast_arrays(*self)
        shaped = (kind == GAMMA) | ((shape > 0) & np.isfinite(scale))
        return bool(np.all(shaped & (scale > 0) & np.isfinite(location) & (lower < upper)))


def _gamma(alpha: Any = None, beta: Any = None, mu: Any = None, sigma: Any = None) -> Distribution:
    if alpha is None or beta is None:
        alpha, beta = (mu / sigma) ** 2, mu / sigma**2
    valid = np.all(alpha > 0) and np.all(beta > 0)
    return Distribution(GAMMA, 0, 1 / beta, alpha, 0) if valid else Distribution(scale=np.nan)


def _inverse_gamma(
    alpha: Any = None, beta: Any = 1, mu: Any = None, sigma: Any = None
) -> Distribution:
    if alpha is None:
        alpha, beta = 2 + (mu / sigma) ** 2, mu * (1 + (mu / sigma) ** 2)
    valid = np.all(alpha > 0) and np.all(beta > 0)
    return Distribution(GAMMA, beta, np.inf, -alpha, 0) if valid else Distribution(scale=np.nan)


# PyMC's names, parameters and defaults. A study file can name these and nothing else. One that
# gives None has no form for the kernel, and PyMC samples it.
DISTRIBUTIONS: dict[str, Callable[..., Any]] = {
    "Normal": lambda mu=0, sigma=1: Distribution(NORMAL, mu, sigma),
    "StudentT": lambda nu, mu=0, sigma=1: Distribution(STUDENT, mu, sigma, nu),
    "Cauchy": lambda alpha, beta: Distribution(STUDENT, alpha, beta),
    "Laplace": lambda mu, b: Distribution(LAPLACE, mu, b),
    "Uniform": lambda lower=0, upper=1: Distribution(lower=lower, upper=upper),
    "TruncatedNormal": lambda mu=0, sigma=1, lower=-np.inf, upper=np.inf: Distribution(
        NORMAL, mu, sigma, lower=lower, upper=upper
    ),
    "HalfNormal": lambda sigma=1: Distribution(NORMAL, 0, sigma, lower=0),
    "HalfStudentT": lambda nu, sigma=1: Distribution(STUDENT, 0, sigma, nu, lower=0),
    "HalfCauchy": lambda beta: Distribution(STUDENT, 0, beta, lower=0),
    "Exponential": lambda lam: _gamma(1, lam),
    "Gamma": _gamma,
    "InverseGamma": _inverse_gamma,
    "LogNormal": lambda mu=0, sigma=1: Distribution(LOG_NORMAL, mu, sigma, lower=0),
}


class Scale(NamedTuple):
    """A hyperparameter, by its name in PyMC, and `which` of its values each coefficient has."""

    name: str
    distribution: Distribution
    which: np.ndarray


class KernelForm(NamedTuple):
    """Each coefficient is the PyMC variable `name`, which has `distribution`, times a scale s.

    With p = `shared` × `local`, 1/s² = 1/p² + 1/`slab`. What is None is left out of that. With a
    `length`, s is also multiplied by the `spectrum` at each coefficient's `wavenumber`.
    """

    name: str
    distribution: Distribution
    shared: Scale | None = None
    local: Scale | None = None
    slab: Scale | None = None
    length: Scale | None = None
    wavenumber: ArrayLike = 0.0


class Prior(ABC):
    """The prior of a vector of coefficients."""

    @abstractmethod
    def in_pymc(self, labels: list[str]) -> "TensorVariable":
        """The coefficients, as variables of the PyMC model that is being built."""

    def in_kernel(self, size: int) -> KernelForm | None:
        """The same for the kernel, or None if only PyMC can evaluate this prior."""
        return None

    def hyperparameters(self, variables: Mapping[str, np.ndarray]) -> list[str]:
        """Those of the sampled variables that a posterior reports as `hyperparameter`."""
        return []


@dataclass(frozen=True, eq=False)
class Independent(Prior):
    """Each coefficient by itself from one of PyMC's distributions, as the PyMC variable `name`."""

    name: str
    distribution: str
    arguments: Mapping[str, float]
    dim: str | None = None
    scalar: bool = False

    def in_pymc(self, labels: list[str]) -> "TensorVariable":
        import pymc as pm

        if self.dim:
            pm.modelcontext(None).add_coord(self.dim, labels)
        shape = () if self.scalar else (len(labels),)
        distribution = getattr(pm, self.distribution)
        return distribution(self.name, **self.arguments, shape=shape, dims=self.dim).ravel()

    def in_kernel(self, size: int) -> KernelForm | None:
        known = DISTRIBUTIONS.get(self.distribution)
        distribution = known(**self.arguments) if known else None
        return KernelForm(self.name, distribution) if distribution else None


class Horseshoe(Prior):
    """The paper's prior: the regularised horseshoe of Piironen and Vehtari 2017, appendix C.1."""

    def in_pymc(self, labels: list[str]) -> "TensorVariable":
        import pymc as pm

        pm.modelcontext(None).add_coord("shrunk_term", labels)
        tau = pm.HalfCauchy("global_scale", 1.0)
        slab = pm.InverseGamma("slab_variance", 1.0, 1.0)
        local = pm.HalfStudentT("local_scale", nu=2.0, sigma=1.0, dims="shrunk_term")
        z = pm.Normal("z", dims="shrunk_term")
        return z * tau * local * pm.math.sqrt(slab / (slab + (tau * local) ** 2))

    def in_kernel(self, size: int) -> KernelForm:
        one = np.zeros(size, int)
        return KernelForm(
            "z",
            DISTRIBUTIONS["Normal"](),
            shared=Scale("global_scale", DISTRIBUTIONS["HalfCauchy"](1.0), one),
            local=Scale("local_scale", DISTRIBUTIONS["HalfStudentT"](2.0), np.arange(size)),
            slab=Scale("slab_variance", DISTRIBUTIONS["InverseGamma"](1.0, 1.0), one),
        )


def spectrum(km: Any, wavenumber: np.ndarray) -> Any:
    """The root of the Matérn 3/2 spectrum over 2π, for a number or a PyTensor variable."""
    return km * (1 + km**2 * wavenumber**2 / 3) ** -1.25


@dataclass(frozen=True, eq=False)
class Smooth(Prior):
    """Normal coefficients of smooth functions, whose common scale `<name>_sd` is fitted.

    With each function's `wavenumber` they make a Matérn field, and its range `<name>_km` is fitted
    too. That prior puts 90% between 270 and 3,700 km.
    """

    name: str
    usual_sd: float
    wavenumber: np.ndarray | None = None

    def in_pymc(self, labels: list[str]) -> "TensorVariable":
        import pymc as pm

        scale = pm.HalfNormal(f"{self.name}_sd", self.usual_sd)
        if self.wavenumber is not None:
            scale *= spectrum(pm.LogNormal(f"{self.name}_km", **_RANGE), self.wavenumber)
        return scale * pm.Normal(f"{self.name}_z", shape=len(labels))

    def in_kernel(self, size: int) -> KernelForm:
        one = np.zeros(size, int)
        sd = Scale(f"{self.name}_sd", DISTRIBUTIONS["HalfNormal"](self.usual_sd), one)
        form = KernelForm(f"{self.name}_z", DISTRIBUTIONS["Normal"](), shared=sd)
        if self.wavenumber is None:
            return form
        km = Scale(f"{self.name}_km", DISTRIBUTIONS["LogNormal"](**_RANGE), one)
        return form._replace(length=km, wavenumber=self.wavenumber)
