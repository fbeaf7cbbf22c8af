"""What a receiver is written against: Receiver, Node, Link, Estimate and the registry."""
