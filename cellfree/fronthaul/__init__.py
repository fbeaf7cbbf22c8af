"""The wires: the network, codecs, the message format, the ledger and the ZeroMQ transport."""
