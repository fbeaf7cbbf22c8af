"""Linear combining where each user is served by a cluster of APs, and its means over the fading.

The schemes and the equation numbers are those of Demir, Björnson and Sanguinetti, "Foundations of
User-Centric Cell-Free Massive MIMO". All gains are over the noise and include the full uplink
power, so a user's data power p is a share from 0 to 1.

| File | Its job |
|---|---|
| `central.py` | Combining at the CPU, over all antennas of a user's cluster |
| `local.py` | Combining at one AP, and the moments that it reports |
| `large_scale.py` | The weights with which the CPU adds the APs' estimates |
| `clusters.py` | One drop's statistics, and the combiners of each cluster in it |
| `estimates.py` | An AP's estimates of all users' channels |
| `averages.py` | Means over the fading for one drop |
| `*_kernel.py` | The compiled code behind those estimates and means |
"""
