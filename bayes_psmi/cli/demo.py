"""``bayes-psmi demo``."""

from bayes_psmi.cli.output import ReportPath, check_outputs, collected_warnings, deliver


def demo(*, report: ReportPath = None) -> None:
    """Does quitting smoking change the risk of death? Analyse the bundled NHEFS cohort."""
    import bayes_psmi as bp

    check_outputs(None, {"--report": report})
    data = bp.datasets.nhefs()
    confounders = list(data.columns.drop(["qsmk", "death", "wt82_71"]))
    with collected_warnings() as raised:
        result = bp.analyze(data, "qsmk", "death", confounders, random_seed=1)
    deliver(result, raised, report=report)
