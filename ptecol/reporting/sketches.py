"""A figure of the report, before it is drawn."""

from collections.abc import Callable

from matplotlib.figure import Figure

# A title, a caption, a description for screen readers, and what draws the figure.
Sketch = tuple[str, str, str, Callable[[Figure], None]]
