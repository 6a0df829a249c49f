"""Taking a function that is convex in the uncertainty to the discipline."""
