"""``bayes-psmi report``."""

from pathlib import Path
from typing import Annotated, Any

import typer

from bayes_psmi.cli.flags import AsJson, from_flags, with_flags
from bayes_psmi.cli.main_options import RUNNING
from bayes_psmi.cli.messages import explained
from bayes_psmi.cli.options import EXPORT, ON_A_RESULT, complete
from bayes_psmi.cli.spelling import Flags


@with_flags({**ON_A_RESULT, "Imputing again under other priors": RUNNING, "Other output": EXPORT})
def report(
    file: Annotated[Path, typer.Argument(help="A result saved by 'analyze --save' or bp.save.")],
    *,
    as_json: AsJson = False,
    **flags: Any,
) -> None:
    """Print a saved result, run further analyses of it, and write its report.

    Without --report, the report is written beside FILE, with the ending .html.
    """
    from bayes_psmi.cli.delivery import deliver
    from bayes_psmi.cli.destinations import check_outputs
    from bayes_psmi.cli.further import further_analyses
    from bayes_psmi.cli.preflight import check_on_result
    from bayes_psmi.io.saved.saving import load
    from bayes_psmi.results.result import analysis_of

    result = load(file)
    settings = complete({"report": str(file.with_suffix(".html"))} | from_flags(flags))
    check_outputs(settings, {"the input file": file})
    outcomes = [label for label in analysis_of(result).study.outcomes if label != result.outcome]
    further, voice = further_analyses(settings, outcomes), Flags().under(settings)
    with explained(voice):
        check_on_result(result, further, settings)
        deliver(result, settings, voice, further, as_json=as_json)
