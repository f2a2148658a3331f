"""What `convert`, `tonemap` and `expand` each do to a source, and rendering that to a file."""
