"""A chain's warm-up, and the choice of its moves and its thinning."""
