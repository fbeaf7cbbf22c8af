"""Thoota and Murthy, "Variational Bayes' Joint Channel Estimation and Soft Symbol Decoding for
Uplink Massive MIMO Systems with Low Resolution ADCs". Equations are numbered as there.
"""
