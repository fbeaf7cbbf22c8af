"""The linear precoders of Demir, Björnson and Sanguinetti, as programs of the CPU and the APs.

| File | Its job |
|---|---|
| `centralized.py` | `p-mmse` and `p-rzf`: the CPU precodes, from the APs' pilot samples |
| `distributed.py` | `lp-mmse` and `mr`: each AP precodes, from its own pilot samples |
| `linear.py` | What both kinds have in common |
| `user_data.py` | Brings each user's bits to the APs that serve it |
"""
