"""What all estimators take and return, and the iteration that the kernel estimators share."""
