"""Tells a receiver whose APs can all decide whether it may leave the decisions to the root."""

from cellfree import Setting


def root_reaches_all(setting: Setting) -> bool:
    """Tell whether a message from the root is sure to arrive at every AP that is not down.

    If not, an AP that decides by itself does far better, since a decision that does not arrive is
    wrong in all its bits.
    """
    network = setting.network
    uplinks = [
        network.model(ap, parent)
        for ap, parent in enumerate(network.tree.parents)
        if parent is not None and ap not in network.down_aps
    ]
    return not any(link.loss or link.down for link in uplinks)


def all_decide(setting: Setting) -> bool:
    """Tell whether the last pass goes down the tree too.

    If the decisions are wanted at the CPU, they are there already. If they are wanted at all APs,
    the root's hard decisions take far fewer bits than its likelihoods, but must be sure to arrive.
    """
    deliver_to = setting.network.deliver_to
    return deliver_to == "decider" or (deliver_to == "all" and not root_reaches_all(setting))


def answers(setting: Setting, iterations: int) -> int:
    """Return the number of passes down the tree that go with so many passes up."""
    return iterations if all_decide(setting) else iterations - 1
