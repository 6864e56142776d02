"""Stage 4: the period that each row covers."""
