"""What every layer uses: errors, checks of arguments, files, and the two ArviZ stacks."""
