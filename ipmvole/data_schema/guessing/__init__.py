"""Guess the settings of an export from its columns' names and contents, for `ipmvole init`."""
