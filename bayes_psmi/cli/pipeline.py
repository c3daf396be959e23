"""A whole analysis from its settings, whether they came as flags or in a TOML file."""

from collections.abc import Sequence
from pathlib import Path

import bayes_psmi as bp
from bayes_psmi.cli.adjustments import with_defaults
from bayes_psmi.cli.cohort import analysis_arguments
from bayes_psmi.cli.delivery import deliver
from bayes_psmi.cli.destinations import check_outputs
from bayes_psmi.cli.further import Further, further_analyses
from bayes_psmi.cli.messages import collected_warnings, explained, tell
from bayes_psmi.cli.options import Settings
from bayes_psmi.cli.places import pointing_into
from bayes_psmi.cli.preflight import Plan, check_before_sampling, extra_columns
from bayes_psmi.cli.reuse import NotReusableError, reused, saved_imputations
from bayes_psmi.cli.spelling import Flags
from bayes_psmi.messages import Note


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
    voice = voice.under(settings)
    with explained(voice):
        with collected_warnings() as raised, pointing_into(source):
            check_outputs(settings, inputs, write_toml)
            settings = with_defaults(settings)
            further = further_analyses(settings, list(settings["secondary"] or ()))
            plan = Plan(analysis_arguments(settings, extra_columns(further, settings["outcome"])))
            result, reuse = _result(plan, further, settings, voice)
        deliver(
            result, settings, voice, further, raised, reuse, as_json=as_json, write_toml=write_toml
        )


def _result(
    plan: Plan, further: Sequence[Further], settings: Settings, voice: Flags
) -> tuple[bp.Result, Note | None]:
    """From the saved imputations if they will do, with a note of whether they did."""
    saved, note = None, None
    try:
        saved = saved_imputations(plan, settings)
    except NotReusableError as error:
        note = error.note(settings)
    check_before_sampling(plan, further, settings, saved)
    if saved is not None:
        try:
            return reused(saved, plan, settings)
        except NotReusableError as error:
            note = error.note(settings)
    if note is not None:
        tell("Note", voice.say(note.message))
    return bp.analyze(**plan.arguments), note
