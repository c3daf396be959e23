"""The moves of the Gibbs sampler. A block has those of ``MOVES`` that can update it, in order."""

from bayes_psmi.imputation.sampler.moves.base import Move
from bayes_psmi.imputation.sampler.moves.collapsed_slopes import CollapsedSlopes
from bayes_psmi.imputation.sampler.moves.continuous_cells import (
    GriddyGibbs,
    IndependenceMetropolis,
    OverRelaxation,
    SliceSampling,
)
from bayes_psmi.imputation.sampler.moves.discrete_cells import CollapsedGibbs, DiscreteGibbs
from bayes_psmi.imputation.sampler.moves.intercepts import RandomIntercepts
from bayes_psmi.imputation.sampler.moves.kernel import HamiltonianMonteCarlo
from bayes_psmi.imputation.sampler.moves.non_centred import NonCentred
from bayes_psmi.imputation.sampler.moves.rows import AncestralRows
from bayes_psmi.imputation.sampler.moves.runs import AncestralRuns
from bayes_psmi.imputation.sampler.moves.separated_clusters import SeparatedClusters
from bayes_psmi.imputation.sampler.moves.small_clusters import SmallClusters
from bayes_psmi.imputation.sampler.moves.sparse_clusters import SparseClusters
from bayes_psmi.imputation.sampler.moves.sparse_levels import SparseLevels

MOVES: list[type[Move]] = [
    HamiltonianMonteCarlo,
    RandomIntercepts,
    SmallClusters,
    SeparatedClusters,
    NonCentred,
    CollapsedSlopes,
    CollapsedGibbs,
    DiscreteGibbs,
    IndependenceMetropolis,
    OverRelaxation,
    GriddyGibbs,
    SliceSampling,
    SparseClusters,
    SparseLevels,
    AncestralRows,
    AncestralRuns,
]
