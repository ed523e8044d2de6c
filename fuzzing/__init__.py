"""Fuzz the readers with atheris: only a survey or a `DataError` may come out."""
