"""The options of the main analysis, which are the arguments of ``bp.analyze``."""

from bayes_psmi.cli import forms
from bayes_psmi.cli.option import (
    Option,
    column_option,
    columns_option,
    level_option,
    name_option,
    switch_option,
    whole_option,
)

ROLES = (
    column_option(
        "treatment",
        "The treatment. It has two levels, unless --arms or --dose is given.",
        required=True,
    ),
    column_option(
        "outcome", "The outcome: binary, continuous, a status or a count.", required=True
    ),
    Option(
        "confounders",
        forms.TERMS,
        "TERMS",
        'A list, "sex,age", or a formula, "sex + ns(age, df=3)".',
        required=True,
    ),
    columns_option(
        "auxiliary", "Columns that inform the imputations, but are not in the propensity score."
    ),
    level_option("treated", "The level that counts as treated. With --arms, the ATT's population."),
    level_option("event", "The level that counts as the event."),
    Option(
        "secondary",
        forms.SECONDARY,
        "LABEL=COLUMN",
        'A further outcome, as in "Weight gain=gain". Add ";event=yes", ";time=COLUMN", '
        '";censored=LEVEL" or ";person_time=COLUMN" inside the quotes. Repeatable.',
    ),
    Option(
        "eligible",
        forms.ELIGIBLE,
        "LABEL=CONDITION",
        'A criterion that a row must meet, as in "Adults=age >= 18" or "observed(site)". Repeat '
        "it for several, in the order of the flow diagram.",
    ),
)
TREATMENT = (
    switch_option("arms", "The treatment has any number of levels, each of which is an arm.", None),
    level_option("reference", "The arm with which others are compared. By default, the first."),
    name_option(
        "contrasts",
        "Which arms are compared: reference (each with that one, the default), all (every pair) "
        "or adjacent (each with the one before it).",
    ),
    switch_option("dose", "The treatment is a quantity.", None),
    Option(
        "curve",
        forms.TEXT,
        "FORMULA",
        'The shape of the response, as in "ns(dose, df=3)". By default, a straight line.',
    ),
    Option(
        "at",
        forms.DOSES,
        "DOSES",
        "The doses to report, as in 0,10,20. Each is compared with the first. By default, the "
        "quartiles.",
    ),
)
OVER_TIME = (
    switch_option(
        "time_varying",
        "The file has a row for each person and period. Formulas may use lag(x), first(x) and "
        "cumsum(x). For an event in each period, give the period's column as --time too.",
        None,
    ),
    column_option("person", "Whose row it is."),
    column_option("period", "The row's period, as a number."),
    Option(
        "strategies",
        forms.STRATEGIES,
        "NAME=PLAN",
        'A strategy, as in never=0, late=0,0,1,1 or "when low=cd4 < 350". Repeat it for each, '
        "with the reference first. By default never=0 and always=1.",
    ),
    switch_option(
        "pooled",
        "Fit the weights' models to all periods together, as by default, or to each.",
        None,
    ),
    Option("numerator", forms.TEXT, "FORMULA", 'Stabilise the weights, as with "lag(treated)".'),
    Option("model", forms.TEXT, "FORMULA", 'A marginal structural model, as in "cumsum(treated)".'),
    column_option("dropout", "It is 1 in the last row of those who were lost."),
)
TREATMENT_SETTINGS = {
    "arms": ("reference", "contrasts"),
    "dose": ("curve", "at"),
    "time_varying": tuple(each.name for each in OVER_TIME[1:]),
}
"""The switch for each kind of treatment, and the arguments of its class, which imply it."""
FOLLOW_UP = (
    column_option("time", "Times to the event or to censoring. --outcome is the status."),
    Option(
        "censored",
        forms.SOME_LEVELS,
        "LEVEL",
        "The status that means censored, by default 0. Repeat it for several.",
    ),
    column_option("entry", "Times at which rows came under observation, on the scale of --time."),
    Option("start", forms.NUMBER, "TIME", "The time from which risks are counted."),
    Option(
        "horizon",
        forms.NUMBER,
        "TIME",
        "The time at which risks and restricted means are estimated.",
    ),
    name_option("ties", "How a hazard ratio treats tied times: breslow or efron.", "breslow"),
    Option("censoring", forms.TERMS, "TERMS", "What censoring depends on: a list or a formula."),
    Option(
        "person_time",
        forms.COLUMN_OR_NUMBER,
        "COLUMN",
        "The follow-up over which --outcome counts events, or one number for all rows.",
    ),
)
DESIGN = (
    column_option("cluster", "The cluster, or primary sampling unit."),
    column_option("strata", "The survey's strata."),
    column_option("sampling_weights", "The survey's sampling weights."),
)
KNOWN = (
    Option(
        "levels",
        forms.LEVELS,
        "ORDER",
        "A scale's levels from the lowest, as in stage=mild,moderate,severe. Repeatable.",
    ),
    Option(
        "bounds", forms.BOUNDS, "LIMITS", "Limits for imputed values, as in spo2=0,100. Repeatable."
    ),
    Option(
        "applies",
        forms.APPLIES,
        "RULE",
        'The rows in which a column applies, as after a skipped question: "cigs=smoker == 1". '
        "Repeatable.",
    ),
    columns_option(
        "detection_limits",
        "Columns with values such as <5, which are imputed within their detection limit.",
    ),
)
WEIGHTING = (
    name_option(
        "estimand",
        "The target population: ATE (everyone), ATT (the treated), ATC (the controls), ATO "
        "(overlap weights) or ATM (matching weights).",
        "ATE",
    ),
    name_option(
        "weighting",
        "How the weights are fitted: logistic (regression, the default), entropy (balancing) or "
        "cbps (covariate-balancing propensity score).",
    ),
    Option("augment", forms.AUGMENT, None, "Give the doubly robust estimate.", False),
    switch_option("tmle", "Give it by targeted maximum likelihood.", None),
    name_option(
        "variance",
        "The variance: sandwich (allows for estimating the weights), paper (Williamson's formula) "
        "or fixed (treats the weights as known).",
        "sandwich",
    ),
    Option("truncate", forms.NUMBER, "QUANTILE", "Cap the weights at this quantile, such as 0.99."),
    Option("ci_prob", forms.NUMBER, "P", "The confidence level of the intervals.", 0.95),
)
MATCHING = (
    Option(
        "matching",
        forms.TEXT,
        "METHOD",
        "Match on the score, in place of weighting: nearest or optimal, which need --estimand ATT "
        "or ATC; or full or subclass.",
    ),
    whole_option("ratio", "The most matches for each row. By default 1."),
    switch_option("replace", "With nearest, let a row be the match of several others.", None),
    Option(
        "caliper",
        forms.CALIPER,
        "SDS",
        "The largest distance within a match, in SDs of the score's logit, or none. By default "
        "0.2.",
    ),
    columns_option("exact", "Columns in which matched rows must be equal."),
    whole_option("subclasses", "The number of subclasses. By default 5."),
)
LEARNING = (
    name_option(
        "learner",
        "Learn the score and the outcome by cross-fitting: stack, lasso, forest, boosting or glm. "
        "It needs --augment or --tmle.",
    ),
    Option(
        "folds",
        forms.COLUMN_OR_WHOLE,
        "N",
        "The number of random folds, by default 5, or a column that gives each row's.",
    ),
    Option(
        "bound",
        forms.NUMBER,
        "MULTIPLE",
        "The least learned probability of a row's own arm, as a multiple of that arm's share of "
        "the cohort. By default 0.02.",
    ),
)
ADJUSTMENT_SETTINGS = {
    first.name: tuple(each.name for each in rest) for first, *rest in (MATCHING, LEARNING)
}
"""The options that take the place of ``weighting``, and the other arguments of their classes."""
MODEL = (
    Option(
        "priors",
        forms.PRIORS,
        "PRIOR",
        'A prior of the imputation model. For a class of parameters, "coefficients=Normal(mu=0, '
        'sigma=1)", or for a term, "death~income=Normal(mu=0, sigma=0.1)". Repeatable.',
    ),
    Option(
        "families",
        forms.FAMILIES,
        "COLUMN=FAMILY",
        "The distribution from which a column is imputed, as in bmi=lognormal,visits=ordinal.",
    ),
    switch_option(
        "include_outcome", "Use the outcome to impute. Leaving it out biases the effect.", True
    ),
    switch_option(
        "flexible",
        "Let the imputation model learn distributions, non-linear effects and interactions from "
        "the data.",
        True,
    ),
    switch_option(
        "additive",
        "Leave products of confounders out of the imputation model, and shrink all its "
        "interactions with the treatment.",
    ),
)
RUNNING = (
    whole_option("cores", "The number of processor cores to use. It does not change the results."),
    Option(
        "scheduler",
        forms.TEXT,
        "ADDRESS",
        "Run the chains, the learners and --prior-sensitivity on this Dask scheduler's workers.",
    ),
    switch_option("progressbar", "Show progress on standard error.", True),
)
SAMPLING = (
    Option(
        "draws",
        forms.WHOLE_OR_AUTO,
        "N",
        "The number of imputations from each chain, or auto to stop once the chains agree and the "
        "Monte Carlo error is small. By default 100, or auto with a slow learner.",
    ),
    whole_option("chains", "The number of Markov chains.", 4),
    whole_option("tune", "Iterations of warm-up. By default, as many as the chain needs."),
    whole_option("thin", "Iterations between imputations. By default, as many as the chain needs."),
    name_option(
        "sampler", "auto, or pymc to use only PyMC's own samplers, as a slow check.", "auto"
    ),
    whole_option(
        "random_seed",
        "The seed that makes the imputations reproducible. By default a new one, which is printed.",
    ),
    Option(
        "max_time",
        forms.NUMBER,
        "SECONDS",
        "When a run that has not converged stops going on. By default 1800.",
    ),
    Option(
        "checkpoint",
        forms.PATH,
        "FILE",
        "Keep the run's work in this file, from which the same command goes on after a stop.",
    ),
    *RUNNING,
)
OF_ANALYZE = {
    "Roles of the columns": ROLES,
    "Several arms, or a dose": TREATMENT,
    "A treatment that varies over time": OVER_TIME,
    "Times to an event, and rates": FOLLOW_UP,
    "Clusters and surveys": DESIGN,
    "What is known about the columns": KNOWN,
    "Weighting": WEIGHTING,
    "Matching": MATCHING,
    "Machine learning": LEARNING,
    "The imputation model": MODEL,
    "Sampling": SAMPLING,
}
