"""Shows the results of a run to people: as tables, as figures and as an HTML report.

Nothing here changes a measured number. Everything is made from a stored `RunRecord`.

- `results` has the `Results` that a user gets, and `comparison` merges several runs into one.
- `detection` has the `Detection` that `detect` returns.
- `plotting` and `selection` are behind `Results.plot`, and `differences` turns the paired
  differences towards one receiver.
- `crossover` finds which side needs fewer bits, from each side's `frontiers`, and `crossover_words`
  puts that into words.
- `deadlines` finds which side makes fewer errors by a deadline, and `deadline_words` words that.
- `tables` turns rows into cells of text, and `printing` prints those cells in a terminal.
- `figures/` draws the figures, and `key_names` has the words for a scenario's keys on their axes.
- `report`, `time_figures` and `timeline_figure` list the report's figures, each as `planned`.
- `pages` fills in the HTML of `templates/`.
- `notebook` shows tables below a notebook's cell, and `progress` shows the progress bar.

The docstring of `figures/__init__.py` says how to add a figure.
"""
