"""Serving sets: an AP tracks only its strongest users, and each user has a tree of its own."""
