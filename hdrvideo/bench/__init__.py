"""All benchmarks. Each figure is taken turn about with its peer, in one run.

`hdrvideo bench` runs those that work in memory. `files`, `scaling`, `soak` and `stack` take minutes and
start whole processes, so each is run by itself: `python -m hdrvideo.bench.files --help`.
"""
