"""Consensus under user-centric clustering, where each AP serves only its strongest users.

The APs that serve a user first elect a root among them (`election`). That user's evidence then
travels only on a tree that joins them to the root (`trees`), so the load of a link does not grow
with the network. A message has one row for each user whose tree uses the link (`rows`).
"""
