"""The receivers of one AP with no neighbours, with a folder for each paper."""
