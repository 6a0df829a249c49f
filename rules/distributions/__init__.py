"""Taking worst cases over distributions to worst cases over points."""
