"""``bayes-psmi demo``."""

from typing import Any

from bayes_psmi.cli.flags import from_flags, with_flags
from bayes_psmi.cli.messages import collected_warnings
from bayes_psmi.cli.options import OPTIONS, complete
from bayes_psmi.cli.spelling import Flags


@with_flags({"Options": [OPTIONS["report"]]})
def demo(**flags: Any) -> None:
    """Does quitting smoking change the risk of death? Analyse the bundled NHEFS cohort."""
    import bayes_psmi as bp
    from bayes_psmi.cli.delivery import deliver
    from bayes_psmi.cli.destinations import check_outputs

    settings = complete(from_flags(flags))
    check_outputs(settings, {})
    data = bp.datasets.nhefs()
    confounders = list(data.columns.drop(["qsmk", "death", "wt82_71"]))
    with collected_warnings() as raised:
        result = bp.analyze(data, "qsmk", "death", confounders, random_seed=1)
    deliver(result, settings, Flags(), earlier=raised)
