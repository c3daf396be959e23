"""The control of a run: its rounds, its checkpoint, and where its chains are run."""
