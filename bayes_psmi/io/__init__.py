"""Files: reading tables, saving results, and exports for other programs."""
