"""Naraghi-Pour, Rashid and Vargas-Rosales, "Semi-blind Channel Estimation and Data Detection for
Multi-cell Massive MIMO Systems on Time-Varying Channels". Equations are numbered as there.
"""
