"""``bayes-psmi demo``."""


def demo() -> None:
    """Does quitting smoking change the risk of death? Analyse the bundled NHEFS cohort."""
    import bayes_psmi as bp

    data = bp.datasets.nhefs()
    confounders = list(data.columns.drop(["qsmk", "death", "wt82_71"]))
    print(bp.analyze(data, "qsmk", "death", confounders, random_seed=1))
