"""Every term and cone that the rules rewrite."""
