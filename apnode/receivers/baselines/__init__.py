"""The distributed receivers of the literature, with which a new one is usually compared.

All estimate the channel from the pilots alone. `base.py` has what they share. The hybrid of samples
and sums decides at the CPU, and so is in `cpu/hybrid_lmmse.py`.
"""
