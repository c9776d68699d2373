"""Lines in and out: the port, the syntax of commands, scripts and the journal."""
