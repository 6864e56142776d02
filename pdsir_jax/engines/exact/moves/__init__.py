"""One move a file. Each keeps the joint posterior of the path and the unknowns."""
