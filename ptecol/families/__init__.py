"""What a family of models gives to the generic layers, and how families are found."""
