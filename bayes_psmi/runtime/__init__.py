"""Processes, memory, progress and imports."""
