"""`fit` and its result: the host side, which checks, repairs, warns and draws."""
