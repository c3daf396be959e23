"""A whole analysis from its settings, whether they came as flags or in a TOML file."""

from pathlib import Path

import bayes_psmi as bp
from bayes_psmi.cli.cohort import analysis_arguments
from bayes_psmi.cli.delivery import deliver
from bayes_psmi.cli.destinations import check_outputs
from bayes_psmi.cli.further import further_analyses
from bayes_psmi.cli.messages import collected_warnings, explained
from bayes_psmi.cli.options import Settings
from bayes_psmi.cli.preflight import check_before_sampling, extra_columns
from bayes_psmi.cli.spelling import Flags


def carry_out(
    settings: Settings,
    voice: Flags,
    *,
    as_json: bool,
    source: Path | None = None,
    write_toml: Path | None = None,
) -> None:
    """Check, read, analyse and deliver. ``source`` is the TOML file that held the settings."""
    inputs = {"the input file": settings["data"]} | ({"the TOML file": source} if source else {})
    check_outputs(settings, inputs, write_toml)
    further, voice = further_analyses(settings), voice.under(settings)
    with explained(voice):
        with collected_warnings() as raised:
            arguments = analysis_arguments(settings, extra_columns(further, settings["outcome"]))
            check_before_sampling(arguments, further, settings)
            result = bp.analyze(**arguments)
        deliver(result, settings, voice, further, raised, as_json=as_json, write_toml=write_toml)
