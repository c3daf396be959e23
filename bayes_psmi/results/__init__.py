"""What users get: the result, its summary in words, and regressions on it."""
