"""Linear estimation of channels and symbols. Noise has unit power throughout."""
