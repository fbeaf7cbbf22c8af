"""What the users send: constellations, pilots and the OFDM grid."""
