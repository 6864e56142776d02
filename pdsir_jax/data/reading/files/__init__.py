"""Stage 2: from a file or a frame to a grid of cells."""
