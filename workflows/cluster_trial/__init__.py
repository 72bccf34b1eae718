"""Runs on a real batch system and over a real network, both set up on this machine."""
