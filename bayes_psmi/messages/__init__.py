"""Errors and notes, their typed fields, and the voices in which they are said."""

from bayes_psmi.messages.errors import InputError, check_choice, message_of, refusal, whole_number
from bayes_psmi.messages.message import Message, Voice
from bayes_psmi.messages.notes import AnalysisWarning, Note, announce, doubt, remark
from bayes_psmi.messages.templates import chained, mention, say, voiced
from bayes_psmi.messages.wording import (
    counted,
    joined,
    legible,
    listing,
    number,
    percent,
    printable,
    suggestion,
)
