"""Finding the fast coordinates of a model, by Laplace's method. They change no result."""

import numpy as np
from scipy import optimize, special

from glmcube.base.jit import first_use
from glmcube.models.kernel import density
from glmcube.models.kernel.density import Posterior, Priors
from glmcube.models.kernel.likelihood import COUNT, Likelihood
from glmcube.models.kernel.packing import pack
from glmcube.models.kernel.whitening import expansion_at
from glmcube.models.model import Model, Parameter
from glmcube.models.priors import LOG_NORMAL

_ROUNDS = 3
_REACHES = 2.0 ** np.arange(1, 16)
# In units of a standardised column: the step of the differences, and the least curvature.
_STEP, _FLATTEST = 1e-5, 1e-3


class FastModel:
    """A model's log posterior in its fast coordinates, with a point `start` near its mode."""

    def __init__(self, model: Model) -> None:
        self.packed = packed = pack(model)
        likelihood, priors = packed.likelihood, packed.priors
        w, t = _typical(priors.of_hyperparameters), _typical(priors.of_coefficients)
        components, total = likelihood.components, model.weight @ model.count.sum(axis=1)
        counts = np.unique(components.strength_place[components.measure == COUNT])
        bend = priors.of_coefficients["bend"]
        bend[counts] = np.sqrt(total)
        t[counts] = _inverse_softplus(total / max(len(counts), 1) / bend[counts])
        scale = priors.unit

        with first_use(density.log_density, "the sampler"):
            for done in range(_ROUNDS + 1):
                if done and done < _ROUNDS and len(counts):
                    _bend_at_spread(t, counts, likelihood, priors, scale)
                hessian = _curvature(t, likelihood, priors)
                self.posterior = Posterior(
                    likelihood, priors, expansion_at(t, hessian, scale, packed.dense)
                )
                self._box = density.boxed(self.posterior)
                self.start = np.concatenate([w, np.zeros(len(t))])
                if done < _ROUNDS:
                    x = self._mode()
                    _, scale, z, _ = density.parameters(x, priors, self.posterior.expansion)
                    w, t = x[: len(w)], scale * z

    def log_density(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """The log posterior less a constant, and its gradient."""
        return density.log_density(self._box, x)

    @property
    def size(self) -> int:
        """About how many numbers a gradient reads."""
        data = self.posterior.likelihood
        tables = (
            data.columns.values,
            data.columns.at_knots,
            data.exposures.maps,
            data.points.pattern,
        )
        return sum(table.size for table in tables)

    def parameters(
        self, points: np.ndarray
    ) -> tuple[dict[Parameter, np.ndarray], dict[str, np.ndarray]]:
        """At draw × coordinate: the model's parameters, and its PyMC model's free variables."""
        packed, (_, priors, expansion) = self.packed, self.posterior
        each = [density.parameters(x, priors, expansion) for x in np.ascontiguousarray(points)]
        hyper, _, z, theta = map(np.array, zip(*each, strict=True))
        free = np.where(priors.shared >= 0, z, theta)
        variables = {name: hyper[:, places] for name, places in packed.hyperparameters.items()}
        variables |= {name: free[:, places] for name, places in packed.variables.items()}
        return {
            parameter: theta[:, places] for parameter, places in packed.places.items()
        }, variables

    def _mode(self) -> np.ndarray:
        """The peak, sought in boxes that grow until it lies inside one.

        A free step can land so far out that rounding swamps the density, and never come back.
        """
        x = self.start
        for reach in _REACHES:
            box = optimize.Bounds(x - reach, x + reach)
            x = optimize.minimize(self._cost, x, jac=True, method="L-BFGS-B", bounds=box).x
            if np.all((box.lb < x) & (x < box.ub)):
                break
        return x

    def _cost(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = self.log_density(x)
        if not np.isfinite(value + gradient.sum()):
            return 1e30, np.zeros(len(x))
        return -value, -gradient


def _typical(priors: np.ndarray) -> np.ndarray:
    """Unbounded values to start from: 0, but for a positive quantity the log of its scale."""
    positive = (priors["lower"] == 0) & (priors["upper"] == np.inf) & np.isfinite(priors["scale"])
    log_scale = np.log(np.where(positive, priors["scale"], 1.0))
    return np.where(priors["kind"] == LOG_NORMAL, priors["location"], log_scale)


def _inverse_softplus(value: np.ndarray) -> np.ndarray:
    return value + np.log(-np.expm1(-value))


def _curvature(t: np.ndarray, likelihood: Likelihood, priors: Priors) -> np.ndarray:
    """H of `Expansion` at t, by differences of the gradient."""
    unit = priors.unit

    def gradient(point: np.ndarray) -> np.ndarray:
        return density.log_target(point, likelihood, priors)[1] * unit

    steps = _STEP * np.diag(unit)
    hessian = np.array([gradient(t - step) - gradient(t + step) for step in steps]) / (2 * _STEP)
    values, vectors = np.linalg.eigh(np.nan_to_num(hessian + hessian.T) / 2)
    hessian = (vectors * np.maximum(abs(values), _FLATTEST)) @ vectors.T
    # Whitening adds a standard normal prior for z, which only the scaled coefficients have.
    return (hessian - np.diag(priors.shared < 0)) / np.outer(unit, unit)


def _bend_at_spread(
    t: np.ndarray, counts: np.ndarray, likelihood: Likelihood, priors: Priors, scale: np.ndarray
) -> None:
    """Move the bend of each count's softplus to that count's own standard deviation."""
    bend = priors.of_coefficients["bend"]
    precision = _curvature(t, likelihood, priors) * np.outer(scale, scale) + np.eye(len(t))
    spread = np.sqrt(np.diag(np.linalg.inv(precision)))[counts]
    count = bend[counts] * special.softplus(t[counts])
    bend[counts] *= special.expit(t[counts]) * spread
    t[counts] = _inverse_softplus(count / bend[counts])
