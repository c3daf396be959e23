"""A time to an event: its estimator, its horizon, its checks and its sentences."""

from bayes_psmi.outcomes.time_to_event.kind import TimeToEvent

__all__ = ["TimeToEvent"]
