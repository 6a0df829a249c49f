"""Saddle point problems."""
