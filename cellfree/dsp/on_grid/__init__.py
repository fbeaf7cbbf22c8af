"""Channel estimation and detection where the channel differs from one resource element to the next.

They work on any air, since they ask its model only for the channel's correlation.

    basis.py       The few functions in which the channel over a part of the grid is expanded.
    estimation.py  `GridMMSE` fits their weights to the pilots and to any soft symbols.
    estimation_kernel.py  Its kernel for that fit.
    expansion_kernel.py   Its kernel that turns the weights into the channel, or its information.
    detection.py   `element_information` and `detect_elements`, and detection_kernels.py has theirs.
    rows.py        What the kernels share.
"""
