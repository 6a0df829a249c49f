"""The mathematics of disciplined saddle programming, as rewrite rules, and how to extend it."""
