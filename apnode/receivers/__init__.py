"""The receivers that run at the APs."""
