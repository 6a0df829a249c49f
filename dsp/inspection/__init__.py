"""Questions about a model beside its solution: why it has none, and what a plan does."""
