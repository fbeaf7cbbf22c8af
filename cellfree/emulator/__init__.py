"""The node interface, the two engines, and the Monte Carlo loop."""
