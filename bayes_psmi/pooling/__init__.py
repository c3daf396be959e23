"""From per-draw estimates to pooled results."""
