"""From a study of long data to the structure of its joint model.

Each column has one regression for all periods, on the person's past and on what comes before it in
the same period. The first period, which has no past, has its own intercept, slopes and spread.
"""

from collections.abc import Mapping

import numpy as np

from bayes_psmi.formula.design import Design
from bayes_psmi.formula.redundancy import dependent_columns
from bayes_psmi.imputation.model.assembly import check_keys, level_labels, limits_of, target_of
from bayes_psmi.imputation.model.form import Form
from bayes_psmi.imputation.model.longitudinal.families import fit_families
from bayes_psmi.imputation.model.longitudinal.order import TimeOrder
from bayes_psmi.imputation.model.longitudinal.predictors import Entry, LongPredictors
from bayes_psmi.imputation.model.parameters import Predictors, parameter_groups
from bayes_psmi.imputation.model.structure import Structure
from bayes_psmi.imputation.model.submodel import Submodel
from bayes_psmi.imputation.names import stems, unique_name
from bayes_psmi.imputation.priors.stated import Prior, Priors
from bayes_psmi.messages import say
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.runtime.limits import check_limit
from bayes_psmi.study.longitudinal.data import LongData

_CERTAIN = 50.0
"""The log odds that a treatment which nobody is seen to leave goes on, in a row after a gap."""


def build_long_structure(
    study: LongData, include_outcome: bool, priors: Priors, families: Mapping[str, str], form: Form
) -> Structure:
    time = TimeOrder(study, include_outcome)
    chosen, fitted = fit_families(time, families, form.curves)
    terms = LongPredictors(time, chosen, fitted, form.curves)
    entries = terms.entries()
    design, histories, x = terms.design(entries)
    names, basis = stems(study), study.exposure.basis()
    for name in time.losses:
        names[name] = unique_name(name, names.values())
    taken, submodels, keys = set(names.values()), [], {}
    for name in time.order:
        column, counted = time.columns[name], time.counted(name)
        given = _predictors(time, name, entries, design, x, priors, terms.settled)
        for part in fitted[name].parts:
            stem = unique_name(f"{names[name]}_{part.tag}", taken) if part.tag else names[name]
            taken.add(stem)
            label = name + part.suffix
            keys[label] = given.keys
            own = {t: p for (s, t), p in priors.terms.items() if s == label and t in keys[label]}
            if name == study.treatment and terms.settled:
                sign = 2 * study.exposure.absorbing[0] - 1
                own[terms.settled] = Prior("Normal", mu=sign * _CERTAIN, sigma=0.1)
            levels = level_labels(basis, column, part)
            groups, filled = parameter_groups(stem, part, levels, given, priors, own, None)
            target, observed = target_of(column, part)
            submodel = Submodel(
                stem,
                name,
                part,
                given.width,
                given.basis,
                groups,
                target,
                observed[counted[observed]],
                column.gaps,
                filled,
                limits_of(column, part),
            )
            if name in study.fixed and column.gaps.size:
                submodel = submodel.for_groups(study.panel.firsts[study.panel.person])
            subject = say("The submodel of {label:column}", label=label)
            check_limit("coefficients", submodel.shared_size, subject, "Group levels.")
            submodels.append(submodel)
    check_keys(priors.terms, keys)
    return Structure(
        time.columns,
        study.treatment,
        design,
        chosen,
        fitted,
        tuple(submodels),
        names,
        {},
        histories,
    )


def _predictors(
    time: TimeOrder,
    name: str,
    entries: list[Entry],
    design: Design,
    x: Array,
    priors: Priors,
    settled: str | None,
) -> Predictors:
    """Without what says nothing new in the rows of this submodel, such as a lag at baseline."""
    study, stage = time.study, time.order.index(name) + 1
    by_column = [entry for entry in entries for _ in entry.term.names]
    own = {j: entry for j, entry in enumerate(by_column, 1) if entry.stage < stage}
    offered = [j for j, entry in own.items() if entry.only is None or name in entry.only]
    rows, basis = time.counted(name), None
    if name == study.treatment:
        rows = rows & study.exposure.deciding(time.filled[name].values)
    # The treatment's own column is judged first, since the outcome's basis stands for it.
    arm = [j for j in offered if name == study.outcome and design.names[j] == study.treatment]
    judged = [0, *arm, *(j for j in offered if j not in arm)]
    at = np.flatnonzero(rows)
    redundant = {judged[k] for k in dependent_columns(x[judged][:, at])}
    kept = [j for j in offered if j not in (*arm, *redundant) or design.names[j] == settled]
    if name == study.outcome:
        basis = study.exposure.basis()
    apart = {
        kind: ([j for j in kept if own[j].apart == kind], prior)
        for kind, prior in (("first", priors.coefficients), ("continuing", priors.interactions))
    }
    first = [j for j in kept if design.names[j] == time.first] * (name in time.measured)
    omitted = own.keys() - set(kept)
    return Predictors(design, 1 + len(own), basis, [], omitted, (), apart, first_period=first)
