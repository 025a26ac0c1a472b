"""The demo, and reruns of published studies.

A rerun is a module with `run(data, out, *, quick=False)`, which writes summary.json and
report.html into the folder `out` and returns the summary. `epivsi reproduce` calls it.
"""
