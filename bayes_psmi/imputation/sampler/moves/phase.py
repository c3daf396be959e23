"""What the warm-up allows a sweep to do."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Phase:
    """What a sweep may do besides sampling. After the warm-up it is nothing.

    A chain that was tuned by a pilot is ``arriving`` until it is near the posterior. With
    ``staged``, no parameters move in a single step. With ``afresh``, the cells are not
    over-relaxed.
    """

    adapt: bool = False
    precondition: bool = False
    sample_curvature: bool = False
    jump: bool = False
    observe: bool = False
    arriving: bool = False
    staged: bool = False
    afresh: bool = False
