"""The Markov moves. Each leaves the posterior of the PyMC model unchanged."""
