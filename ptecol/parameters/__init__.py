"""From a factory's keywords to variables in a model. Start with `predictor.py`."""
