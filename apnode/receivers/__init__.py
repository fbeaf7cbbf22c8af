"""The receivers that run at the APs: a short file for each, with its options and its program.

To add one:

1. Write a subclass of `cellfree.Receiver`, or of a receiver here, in a new file in this folder.
   `small_cell.py` is a short model to follow.
2. Give it a name in `catalogue.py`. Scenarios, `--receiver` and `cellfree list` then know it, and
   the tests run the contract suite on it.

A receiver that decides at the CPU goes into the package `cpu` in the same way.
"""
