"""The chain as a step method of ``pm.sample``."""
