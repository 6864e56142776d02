"""Stage 1: what one cell may hold: a number, a date or a week."""
