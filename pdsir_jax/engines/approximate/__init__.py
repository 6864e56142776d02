"""The approximate engine: Hamiltonian Monte Carlo on the model's limit for large counts."""
