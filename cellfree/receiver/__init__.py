"""What a receiver is written against. The receivers themselves are in `apnode` and `cpu`.

    base.py      `Receiver`, the base class, whose methods are the programs of the nodes.
    precoder.py  `Precoder`, the same for the downlink. base.py has what they share, `Scheme`.
    node.py      What a program is given: `Node` or `Cpu`.
    setting.py   `Setting`, which all nodes know.
    link.py      `Link`, through which a program sends and receives.
    requests.py  What a node or a link asks of the scheduler when a program awaits it.
    estimate/    What a program returns, `Estimate`, and how the engine validates it.
    registry.py  Finds a receiver by its name, and builds it with its options.
    options.py   Lists and changes a receiver's options, those of a twin (NAME@cpu) included.
    models.py    Warns when a receiver meets a model of the channel that it does not allow for.

A new receiver changes nothing in this folder. Write its class in apnode/receivers/ if it decides at
the APs, or in cpu/ if it decides at the CPU, and give it a line in that folder's catalogue.py. A
user passes a class to `cellfree.run`, or registers it as an entry point: see registry.py.
"""
