"""Roles and types of columns, formula terms and file readers."""
