"""Showing how a problem is rewritten, or why it cannot be."""
