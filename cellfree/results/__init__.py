"""Scores, intervals, the run folder, tables, figures and the report."""
