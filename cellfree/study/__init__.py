"""The plan of a study, its Monte Carlo loop and its stop rules."""
