"""The fronthaul: what nodes send each other, what a link does to it, and how it is counted.

A message passes through these modules, in this order:
    codecs/        Turn arrays into payload bytes. Its docstring says how to add a codec.
    message.py     `Message`: one or more encoded arrays, which travel together.
    link_model.py  Applies a link's rate, delay and losses, in virtual time.
    wire.py        Turns a message into a header and buffers, and back.
    ledger.py      Counts the bits on each directed link.
    zeromq.py      Carries the buffers to a node in another process.

network.py describes the graph of APs, which every node knows. The engine's scheduler calls all of
these for a program, which sees only `Link`, `Message` and the codecs.
"""
