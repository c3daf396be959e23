"""What the warm-up allows a sweep to do."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Phase:
    """What a sweep may do besides sampling. After the warm-up it is nothing."""

    adapt: bool = False
    precondition: bool = False
    survey: bool = False
    jump: bool = False
    observe: bool = False
