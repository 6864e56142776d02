"""The hidden epidemic of an exact fit: its kept paths, and simulation onward from them."""
