"""The user's columns as numbers, and values that look like missing codes."""
