"""Channel models: path loss, fading and antenna correlation."""
