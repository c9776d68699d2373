"""The pictures beside the transcript, one kind to a module."""
