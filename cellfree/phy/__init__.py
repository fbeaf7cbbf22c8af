"""The air: constellations, pilots, propagation, and the frames that the APs receive."""
