"""The stored record of a run, its folder and its checkpoints."""
