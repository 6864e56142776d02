"""What warm-up learns: step sizes, how often each move runs, and the shapes of proposals."""
