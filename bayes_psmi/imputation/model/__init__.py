"""The joint model: its description as plain data, and the PyMC graph built from that."""
