"""One move a file. Each keeps the joint posterior; none knows which parts the model has."""
