"""What is assumed: the unknowns, their priors, the rates, and how events become counts."""
