"""Where a chain stands, and the conditional densities that follow from that."""
