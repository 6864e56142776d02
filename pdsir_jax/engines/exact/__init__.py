"""The exact engine: data-augmentation MCMC over every individual's event times."""
