"""The driver of any engine: warm-up, stopping, threads, batches and checkpoints."""
