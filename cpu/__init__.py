"""What the central unit runs: the centralized receivers, each with its APs' side."""
