"""Named estimates, the measures that are made of them, and Rubin's rules."""
