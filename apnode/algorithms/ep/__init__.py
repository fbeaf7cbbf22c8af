"""The mathematics of semi-blind EP at one AP.

Equation numbers are those of Zhao and Slock, "Decentralized Expectation Propagation for Semi-Blind
Channel Estimation in Cell-Free Networks". Noise has unit power throughout.
"""
