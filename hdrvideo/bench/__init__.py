"""What `hdrvideo bench` times. Each figure is taken turn about with its peer, in one run."""
