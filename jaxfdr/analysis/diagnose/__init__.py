"""What the counts show of cuts, ties and shapes."""
