"""Jakubisin, Buehrer and da Silva, "Probabilistic Receiver Architecture Combining BP, MF, and EP
for Multi-Signal Detection". Equations are numbered as there.
"""
