"""The downlink's mathematics, after Demir, Björnson and Sanguinetti (2021), sections 6 and 7."""
