"""What only photographs need: alignment of whole shots, deghosting by regions, and Debevec's merge."""
