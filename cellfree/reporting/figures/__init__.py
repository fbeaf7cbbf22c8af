"""Draws the figures of a report with matplotlib.

These modules draw the figures:

- `curves`: any quantity against any other, such as an error rate against the swept key.
- `frontier`: errors against bits, with the Pareto frontier.
- `tradeoffs`: other figures with one panel for each point of the sweep, such as the links' loads.
- `timing`: the latency, the operations, and the errors and late frames against the deadline.
- `crossover_map`: which side needs fewer bits, with a cell for each point of the sweep.
- `deadline_map`: which side makes fewer errors, for each deadline and speed of the CPU.
- `timeline`: one frame's computing and messages, with the nodes against time.
- `maps`: the deployment, with the load of each link.
- `clusters`: who serves whom.

The other modules hold what the figures share:

- `quantities`: the words, unit and scale of each field of a row.
- `families`: which receivers a line joins, and which are centralized.
- `scales` and `log_axes`: the positions, ticks and labels along an axis.
- `marks` and `notes`: one curve with its intervals, and the texts beside its points.
- `caveats`: the note below a figure whose values are missing, too good or without meaning.
- `style`, `panels` and `rendering`: fonts and colours, the grid and its legend, and PNG and PDF.

To add a figure, write a function that takes rows and returns a matplotlib figure, or None if it
has nothing to show. Then list it, with a title and a caption, in `reporting/report.py`. Make the
figure with `panels`, and never with pyplot, whose open figures and backend belong to the user.
"""
