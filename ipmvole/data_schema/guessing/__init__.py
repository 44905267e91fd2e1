"""What `ipmvole init` can tell of an export from its columns' names and from what they hold."""
