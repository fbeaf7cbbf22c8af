"""Scores, running sums and confidence intervals."""
