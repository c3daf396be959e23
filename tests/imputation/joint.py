"""``model.pymc``'s own log density, as the oracle for the fast steps."""

import operator
from functools import cached_property, reduce

import numpy as np
import pytensor.tensor as pt
from pytensor.compile.mode import Mode
from pytensor.graph import FunctionGraph, node_rewriter
from pytensor.graph.rewriting.basic import MergeOptimizer, WalkingGraphRewriter

from bayes_psmi.imputation.sampler.pymc_link.points import FreeValues, cells_to_point, point_key
from bayes_psmi.imputation.sampler.state.children import Children
from bayes_psmi.imputation.sampler.state.downstream import Downstream
from bayes_psmi.imputation.sampler.state.start import dispersed_state
from bayes_psmi.imputation.sampler.state.state import State


@node_rewriter([pt.mul])
def _in_pairs(graph, node):
    """PyTensor interprets a product of three or more arrays one element at a time."""
    if node.op == pt.mul and len(node.inputs) > 2:
        return [reduce(operator.mul, node.inputs)]
    return None


def log_density_terms(model):
    """As a function of a point. Left unoptimised, the graph is evaluated as it was written."""
    graph = FunctionGraph(outputs=model.logp(sum=False), clone=False)
    WalkingGraphRewriter(_in_pairs).rewrite(graph)
    MergeOptimizer().rewrite(graph)
    return model.compile_fn(graph.outputs, inputs=model.value_vars, mode=Mode("py", optimizer=None))


class Joint:
    """At a state of the sampler, as a density of the parameter vectors and the cells."""

    def __init__(self, model):
        self.model, self.structure = model.pymc, model._specification.structure

    @cached_property
    def logp(self):
        return log_density_terms(self.model)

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


def snapshot(state):
    """A copy that is built afresh from the cells and the parameters."""
    cells = {i: state.targets[i][sub.gaps] for i, sub in enumerate(state.structure.submodels)}
    return State(state.structure, cells, list(state.thetas))


def summed_out(joint, state, index=0):
    """PyMC's density, with a discrete submodel's cells summed out, one row at a time."""
    other, own = snapshot(state), state.structure.submodels[index]
    cells, children = state.targets[index][own.gaps], Children.of(other, index)
    here, total = joint(other), 0.0
    for cell, one in zip(cells, np.eye(cells.size, dtype=bool), strict=True):
        log_odds = [0.0]
        for code in set(range(own.likelihood.levels)) - {cell}:
            Downstream.gather(other, index, children).commit(np.where(one, code, cells))
            log_odds.append(joint(other) - here)
        total += np.logaddexp.reduce(log_odds)
    return here + total


def log_density(density, theta):
    """With the priors of the learned SDs, which a ``Density`` leaves to the moves of those."""
    pairs = zip(density.prior.hyperpriors, theta[density.prior.sds], strict=True)
    return density(theta).log_density + sum(prior.value_of_log(x) for prior, x in pairs)


def gradient_of(density, theta):
    """Of ``log_density``. Only the priors depend on a learned SD."""
    gradient, prior = density(theta).gradient, density.prior
    for hyperprior, at in zip(prior.hyperpriors, range(theta.size)[prior.sds], strict=True):
        step = 1e-6 * (np.arange(theta.size) == at)
        slope = (prior(theta + step)[0] - prior(theta - step)[0]) / 2e-6
        sd = np.exp(theta[at])
        gradient[at] = slope + hyperprior(sd)[1] * sd + 1
    return gradient
