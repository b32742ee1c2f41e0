"""Reading users' tables as they are, and writing them back with nothing lost."""
