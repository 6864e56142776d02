"""Drivers: warm-up, stopping, batches of data sets, devices, checkpoints and studies."""
