"""Batch marks on the entry–exit grid."""
