"""The scenario's schema, the presets, and readers for users' files."""
