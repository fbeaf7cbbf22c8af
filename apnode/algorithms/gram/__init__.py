"""The mathematics of Gram EP: a joint channel update at each AP, and vector EP on their sum.

Both kernels work on real float32 arrays with the frames innermost:

- Information is [frames, users, users + 2 × data slots]: the Gram matrix folded as by
  `kalman_form.fold`, then the real and imaginary part of each slot's matched sample.
- Soft symbols are [frames, users, data slots, 3]: the mean's two parts, and the variance.
"""
