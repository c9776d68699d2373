"""Calls that run in other processes: programs, local workers and a cluster."""
