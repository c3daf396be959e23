"""What the user must know of how the outcomes enter the imputation model."""

from collections.abc import Iterator

from bayes_psmi.imputation.model.layout import Layout
from bayes_psmi.imputation.priors.stated import Priors
from bayes_psmi.messages import Note, doubt, remark


def outcome_notes(layout: Layout, priors: Priors) -> Iterator[Note]:
    if not layout.include_outcome:
        yield doubt(
            "outcome_left_out",
            "{which} left out of the imputation model. That biases the effect, "
            "usually towards the crude one. Use {include_outcome=True} for a result to report.",
            which="Every outcome is" if layout.study.secondary else "The outcome is",
        )
    for first, second, ratio in layout.multi_state.in_other_units():
        yield doubt(
            "times_in_other_units",
            "Among rows without an event, {first:column} is about {ratio:figure|.3g} times "
            "{second:column}, as if their units differed. The imputation model takes the order of "
            "events from these times, so give them in the same unit.",
            first=first,
            second=second,
            ratio=ratio,
        )
    if covered := [name for name in layout.kinds if name not in layout.responses]:
        yield remark(
            "outcome_within_others",
            "Each event of {names:columns} is also an event of another outcome at the same time, "
            "so the imputation model has it through those outcomes' hazards.",
            names=covered,
        )
    later = {name for step in layout.steps[1:] for name in step.columns}
    later |= {f"{name}>0" for name in later}
    later |= {label for label, each in layout.follow_up.transitions.items() if each.is_partial}
    if stated := [label for label, _ in priors.terms if label in later]:
        yield doubt(
            "prior_given_outcomes",
            "The regression of {names:columns} is conditional on other outcomes, so your priors "
            "for its terms are for coefficients given those, and not for what a study of that "
            "outcome alone would find. Print the model to see its terms.",
            names=dict.fromkeys(stated),
        )
