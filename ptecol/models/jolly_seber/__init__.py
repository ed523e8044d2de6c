"""The Jolly–Seber model on the entry–exit grid."""
