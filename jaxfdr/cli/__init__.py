"""The `jaxfdr` command."""
