"""Linear precoding for the downlink: normalization, powers and the hardening bound.

The equation numbers are those of Demir, Björnson and Sanguinetti, "Foundations of User-Centric
Cell-Free Massive MIMO". The directions are the uplink's combiners, from `user_centric/`. A power is
a share of an AP's limit, and a gain includes that limit.

| File | Its job |
|---|---|
| `central.py` | Precoding at the CPU, with one power for each user |
| `local.py` | Precoding at each AP, with a power for each user at each AP |
| `hardening.py` | The hardening bound, also with phase errors |
| `powers.py`, `max_min.py` | The scalable and equal powers; the max-min powers |
| `drawn.py` | The means over the fading, for directions that a user has written |
| `latest.py` | Keeps the latest of the built-in schemes' means |
"""
