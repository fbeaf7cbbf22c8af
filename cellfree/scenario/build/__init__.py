"""Builds the models that a scenario describes."""
