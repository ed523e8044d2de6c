"""Ring recoveries: survival by age, with adults of unknown age."""
