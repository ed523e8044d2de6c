"""One folder a family: its factory, its likelihood, its results and its simulator."""
