"""From imputations to pooled estimates."""
