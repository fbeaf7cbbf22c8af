"""Draws the figures of a report with matplotlib.

Three modules draw the figures:

- `curves`: an error metric against the swept key.
- `tradeoffs`: figures with one panel for each point of the sweep, such as errors against bits.
- `maps`: the deployment, with the load of each link.

The other modules hold what all figures share: `style` (fonts, colours and markers), `panels` (the
grid of panels and its legend), `log_axes` (ticks and labels) and `rendering` (PNG and PDF).

To add a figure, write a function that takes rows and returns a matplotlib figure, or None if it
has nothing to show. Then list it, with a title and a caption, in `reporting/report.py`. Make the
figure with `panels`, and never with pyplot, whose open figures and backend belong to the user.
"""
