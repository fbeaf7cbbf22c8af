"""Where APs stand and how they are wired. APs are numbered from 0, and distances are in metres."""
