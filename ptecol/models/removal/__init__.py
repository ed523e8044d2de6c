"""Removal counts on the entry–exit grid."""
