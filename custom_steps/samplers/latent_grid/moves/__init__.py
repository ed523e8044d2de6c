"""The compiled moves of `LatentGridStep`. `state` says what they work on, `sweep` in what order."""
