"""Animals that visit again and again, in an unknown number of clusters."""
