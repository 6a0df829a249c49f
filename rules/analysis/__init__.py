"""What a function is: its rows, its pieces, its copies at points, and its worst case as a term."""
