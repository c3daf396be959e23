"""The joint model of long data, which runs in time order."""
