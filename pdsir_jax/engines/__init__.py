"""The engines that fit a model, and the two interfaces through which they are used."""
