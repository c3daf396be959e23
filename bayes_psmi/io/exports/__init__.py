"""The completed data sets in the layouts and file types of other programs."""
