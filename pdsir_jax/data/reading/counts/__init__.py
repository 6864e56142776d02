"""Stage 5: one count for each interval."""
