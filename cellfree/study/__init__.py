"""Plans a study and runs it. A study runs some receivers at each point of a scenario's sweep.

    plan.py                 Loads the scenario, builds each point and checks all of it: a `Plan`.
    forecast.py             What a plan will need in actors, memory and traffic: `cellfree.plan`.
    running.py              Joins a plan with an engine and a run folder: `cellfree.run`.
    monte_carlo.py          The loop over points and batches, which adds up the scores.
    stopping.py             The rules that end a point.
    spectral_efficiency.py  Evaluates the receivers' formulas when a point has ended.
    detection.py            Runs one receiver on recorded samples: `cellfree.detect`.

To add a stop rule, give it a key in the scenario's schema, a name in `cellfree.metrics.row.Reason`,
a test in stopping.py, and its words in `cellfree.reporting.tables`. `cellfree.scenario.loading`
lists the keys that `--frames` switches off.
"""
