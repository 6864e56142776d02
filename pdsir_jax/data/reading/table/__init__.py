"""Stage 3: the table in the grid, and its rows and columns in use."""
