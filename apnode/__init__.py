"""What an access point runs: local EP, consensus, linear estimation and forwarding."""
