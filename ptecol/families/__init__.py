"""What a family of models gives to the generic layers, and the list of families."""
