"""``model.pymc``'s own log density, as the oracle for the fast steps."""

import numpy as np
from pytensor.compile.mode import Mode

from bayes_psmi.imputation.sampler.points import FreeValues, cells_to_point, point_key
from bayes_psmi.imputation.sampler.state import dispersed_state


class Joint:
    """At a state of the sampler, as a density of the parameter vectors and the cells."""

    def __init__(self, model):
        self.model, self.structure = model.pymc, model._specification.structure
        # Left unoptimised, the graph is evaluated exactly as it was written, and compiles at once.
        self.logp = self.model.compile_logp(sum=False, mode=Mode("py", optimizer=None))

    def __call__(self, state):
        point, jacobian = FreeValues(self.structure.submodels)(state.thetas), 0.0
        for submodel, theta, y in zip(
            self.structure.submodels, state.thetas, state.targets, strict=True
        ):
            # PyMC has hierarchical coefficients in units of their SD, and limited cells as
            # log-odds.
            for group, sd in submodel.hierarchical:
                units = group.units(np.exp(theta[sd.positions]))
                jacobian += np.log(np.broadcast_to(units, group.positions.shape)).sum()
            if submodel.gaps.size:
                cells = y[submodel.gaps]
                point[submodel.latent] = cells_to_point(submodel, cells).astype(
                    self.model[submodel.latent].dtype
                )
                if submodel.limits is not None and not submodel.is_discrete:
                    low, high = submodel.limits
                    jacobian += np.log((cells - low) * (high - cells) / (high - low)).sum()
        point = {point_key(self.model, name): value for name, value in point.items()}
        return sum(np.sum(term) for term in self.logp(point)) - jacobian

    def state(self, seed):
        rng = np.random.default_rng(seed)
        state = dispersed_state(self.structure, rng)
        for index, submodel in enumerate(self.structure.submodels):
            state.set_parameters(index, rng.normal(0, 0.15, submodel.size))
        return state


def log_density(density, theta):
    """With the priors of the learned SDs, which a ``Density`` leaves to the moves of those."""
    pairs = zip(density.prior.hyperpriors, theta[density.prior.sds], strict=True)
    return density(theta).log_density + sum(prior.of_log(log_sd)[0] for prior, log_sd in pairs)


def gradient_of(density, theta):
    """Of ``log_density``. Only the priors depend on a learned SD."""
    gradient, prior = density(theta).gradient, density.prior
    for hyperprior, at in zip(prior.hyperpriors, range(theta.size)[prior.sds], strict=True):
        step = 1e-6 * (np.arange(theta.size) == at)
        slope = (prior(theta + step)[0] - prior(theta - step)[0]) / 2e-6
        gradient[at] = slope + hyperprior.of_log(theta[at])[1]
    return gradient
