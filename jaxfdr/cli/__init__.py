"""What the commands share: flags, columns and outputs."""
