"""Job files: everything that it takes to go on with a session. docs/job-files.md describes the format."""
