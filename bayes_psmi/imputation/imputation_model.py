"""The joint imputation model of a study."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import xarray as xr

from bayes_psmi.imputation.imputations import Imputations
from bayes_psmi.imputation.imputed_data import ImputedData
from bayes_psmi.imputation.model.additions import Additions, BuiltModel, as_added
from bayes_psmi.imputation.model.graph import build_model
from bayes_psmi.imputation.model.prediction import prior_predictive
from bayes_psmi.imputation.model.specification import Specification
from bayes_psmi.imputation.priors.stated import Priors, for_rigid_model
from bayes_psmi.imputation.run.checkpoint import Checkpoint
from bayes_psmi.imputation.run.controls import Controls, read_controls
from bayes_psmi.imputation.run.rounds import Judge, most_draws, sample_posterior
from bayes_psmi.imputation.sampler import settings as options
from bayes_psmi.imputation.sources import SampledModel
from bayes_psmi.messages import InputError, Note, announce, doubt, listing, refusal
from bayes_psmi.runtime.files import PathLike
from bayes_psmi.study.study import Study, data_of


@dataclass(frozen=True, eq=False, init=False, repr=False)
class ImputationModel:
    """The Bayesian joint model from which the missing values are imputed.

    It is a sequence of regressions, or submodels: one for each incomplete confounder, and then for
    the treatment, the outcomes and the auxiliary variables, each conditional on those before it.
    Print it to see each submodel's distribution (its family), terms and priors.

    Parameters
    ----------
    study
        The data and the roles of their columns, as a ``Study``.
    priors
        The imputation model's priors. By default ``Priors()``, which are weakly informative
        whatever the columns' units.
    families
        The distributions from which columns are imputed, such as ``{"bmi": "lognormal"}``. By
        default each is chosen from the data. The choices are ``normal``, ``lognormal``,
        ``softplus``, ``sinh_arcsinh``, ``empirical``, ``two_part``, ``two_part_empirical``,
        ``negative_binomial``, ``bernoulli``, ``ordinal`` and ``nominal``.
    include_outcome
        Whether the outcome, and any secondary ones, are in the imputation model. Leaving them out
        biases the effect, and the option is there only to show that.
    flexible
        By default the imputation model learns the shape of each column's distribution, non-linear
        effects and products of the confounders, how strong the incomplete ones are, and how far the
        effect is modified. ``"additive"`` learns neither products nor that strength, and shrinks
        the differences between subgroups too. ``False`` gives parametric regressions on the
        propensity score's terms alone, with interactions under a fixed prior: quicker, but less
        accurate.

    Examples
    --------
    >>> import bayes_psmi as bp
    >>> study = bp.Study(bp.datasets.nhefs(), "qsmk", "death", ["age", "income"])
    >>> bp.ImputationModel(study, families={"income": "normal"}).families["income"]
    'normal'
    """

    study: Study
    _specification: Specification
    _notes: tuple[Note, ...]

    def __init__(
        self,
        study: Study,
        *,
        priors: Priors | None = None,
        families: Mapping[str, str] | None = None,
        include_outcome: bool = True,
        flexible: bool | str = True,
    ) -> None:
        data = data_of(study)
        if not isinstance(priors, Priors | None):
            raise InputError("priors must be a bp.Priors, as in bp.Priors(coefficients=prior).")
        if not isinstance(families, Mapping | None):
            raise InputError('families must be a dictionary, such as {"bmi": "lognormal"}.')
        lacking = [name for name in data.missing if data.is_outcome(name)]
        if lacking and not include_outcome:
            raise refusal(
                "Outcome {name:column} has missing values, so it must be in the imputation model. "
                "Use {include_outcome=True}.",
                name=lacking[0],
            )
        if isinstance(flexible, str) and flexible != "additive":
            raise InputError(f'flexible must be True, False or "additive", not {flexible!r}.')
        stated = priors or Priors()
        specification = Specification(
            data,
            stated if flexible else for_rigid_model(stated),
            dict(families or {}),
            bool(include_outcome),
            flexible if isinstance(flexible, str) else bool(flexible),
        )
        # Data without gaps need no model, unless there are options to check against it.
        notes = list(specification.notes()) if data.incomplete or priors or families else []
        announced = announce(notes if data.incomplete else ())
        vars(self).update(study=study, _specification=specification, _notes=announced)

    @property
    def priors(self) -> Priors:
        """The priors that the model uses."""
        return self._specification.priors

    @property
    def families(self) -> dict[str, str]:
        """The family of each modelled column, whether chosen or asked for."""
        return dict(self._specification.structure.families)

    @property
    def include_outcome(self) -> bool:
        """Whether the outcome is in the model."""
        return self._specification.include_outcome

    @property
    def flexible(self) -> bool | str:
        """The option ``flexible``, as it was given."""
        return self._specification.flexible

    @cached_property
    def _built(self) -> BuiltModel:
        return BuiltModel(build_model(self._specification.structure))

    @property
    def pymc(self) -> Any:
        """The ``pm.Model``. What you add to it, inside ``with model.pymc:``, is sampled too."""
        return self._built.model

    def _additions(self) -> Additions:
        return self._built.additions() if "_built" in vars(self) else Additions()

    def sample(
        self,
        draws: int = 100,
        *,
        chains: int = 4,
        tune: int | None = None,
        thin: int | None = None,
        cores: int | None = None,
        sampler: str = "auto",
        random_seed: Any = None,
        progressbar: bool = True,
        max_time: float | None = None,
        checkpoint: PathLike | None = None,
        scheduler: str | None = None,
    ) -> Imputations:
        """Draw ``chains x draws`` imputations from the posterior.

        Parameters
        ----------
        draws
            The number of imputations from each chain.
        chains
            The number of Markov chains, which are compared to check convergence.
        tune, thin
            The iterations of warm-up, and the iterations for each draw that is kept. By default
            both are chosen from how fast the chain mixes. Unless one is given, a run that has not
            converged goes on, with its draws further apart, until it has.
        cores
            The number of processor cores to use. It does not change the results. By default,
            several are used for a long run only.
        sampler
            ``"auto"`` uses this package's fast sampler wherever it can. ``"pymc"`` uses only PyMC's
            own samplers, as a slow and independent check.
        random_seed
            A whole number or a NumPy generator, which makes the draws reproducible. By default a
            new seed is used.
        progressbar
            Whether to show the progress.
        max_time
            The seconds after which a run that has not converged stops going on, and warns; by
            default 1,800. The first ``draws`` are always made.
        checkpoint
            A file in which the run keeps its work. The same call goes on from there after a stop,
            to the same draws. The file holds imputed values, so guard it as you guard the data.
        scheduler
            The address of a Dask scheduler, whose workers then run the chains. It does not change
            the results.

        Returns
        -------
        Imputations
            Pass them to ``estimate``. If no values are missing, nothing is sampled.

        Examples
        --------
        >>> import bayes_psmi as bp
        >>> study = bp.Study(bp.datasets.nhefs(), "qsmk", "death", ["age", "income"])
        >>> model = bp.ImputationModel(study)
        >>> model.sample(10, chains=2, random_seed=1, progressbar=False)
        20 imputations (2 chains of 10 draws) of the missing values in 'income' (62)
        """
        controls = read_controls(cores, progressbar, max_time, checkpoint, scheduler)
        return self._sample(draws, chains, tune, thin, sampler, random_seed, controls, None)

    def _sample(
        self,
        draws: Any,
        chains: int,
        tune: int | None,
        thin: int | None,
        sampler: str,
        random_seed: Any,
        controls: Controls,
        judge: Judge | None,
    ) -> Imputations:
        """With a ``judge`` of the effect, ``draws`` may be ``"auto"``."""
        is_auto = judge is not None and isinstance(draws, str)
        if is_auto and draws != "auto":
            raise refusal('{draws:option} must be a whole number or "auto", not {x!r}.', x=draws)
        draws = most_draws(options.whole_number("chains", chains, 1)) if is_auto else draws
        checkpoint = Checkpoint(controls.checkpoint)
        seed = checkpoint.seed if random_seed is None else random_seed
        settings = options.read_settings(draws, chains, tune, thin, sampler, seed)
        study, additions = self._specification.study, self._additions()
        if not study.incomplete:
            if additions.names:
                raise InputError(
                    f"The study has no missing values to impute, so {listing(additions.names)} in "
                    "model.pymc would not be sampled. Use pm.sample(model=model.pymc)."
                )
            return Imputations(self.study, ImputedData.nothing(study))
        source = SampledModel(self._specification, settings, additions, controls.max_time)
        drawn = sample_posterior(
            lambda: self.pymc, source, controls, checkpoint, judge, is_auto=is_auto
        )
        notes = (*self._notes, *announce([*additions.notes(), *drawn.notes]))
        return Imputations(self.study, replace(drawn, notes=notes))

    def sample_prior_predictive(self, draws: int = 200, *, random_seed: Any = None) -> xr.DataTree:
        """Simulate the data that the priors alone would lead one to expect.

        Each modelled column is drawn in every row, in its own units, given the observed values of
        its predictors. Missing values of those are filled with other observed values. For a time to
        an event, the draw is whether the event would occur by the last one that was observed.

        Parameters
        ----------
        draws
            The number of simulated data sets.
        random_seed
            A whole number or a NumPy generator, which makes the draws reproducible. By default a
            new seed is used.

        Returns
        -------
        xarray.DataTree
            For ArviZ, with the groups ``prior``, ``prior_predictive`` and ``observed_data``.

        Examples
        --------
        >>> import bayes_psmi as bp
        >>> study = bp.Study(bp.datasets.nhefs(), "qsmk", "death", ["age", "income"])
        >>> simulated = bp.ImputationModel(study).sample_prior_predictive(5, random_seed=1)
        >>> simulated["prior_predictive"].sizes["draw"]
        5
        """
        draws, seed = options.whole_number("draws", draws, 1), options.resolve_seed(random_seed)
        if added := self._additions().densities:
            announce([doubt("ignored_additions", "These draws leave out {x}", x=as_added(added))])
        study = self._specification.study
        skipped = [name for name, column in study.columns.items() if study.is_time(column)]
        return prior_predictive(self.pymc, self._specification.structure, draws, seed, skipped)

    def __repr__(self) -> str:
        text, added = self._specification.describe(), self._additions().names
        return f"{text}\nAdded to model.pymc: {listing(added, 50)}" if added else text
