"""Runs the programs of the nodes, in this process or on Ray."""
