"""The propensity score and IPTW on one completed data set, in plain arrays."""
