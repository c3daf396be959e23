"""The mathematics of times to an event, on plain arrays. No array has rows x times entries."""
