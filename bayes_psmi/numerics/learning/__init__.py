"""Predictions by machine learning, on plain arrays. scikit-learn is imported on first use."""
