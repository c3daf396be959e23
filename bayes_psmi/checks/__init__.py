"""The checks that every analysis runs on itself."""
