"""The compiled moves of `HDDPStep`."""
