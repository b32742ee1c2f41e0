"""From scores to lists and bounds."""
