"""Checks of a fit against its priors and its data, each of which may give a warning."""
