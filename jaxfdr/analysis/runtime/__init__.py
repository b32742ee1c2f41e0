"""Threads, progress, and compiled programs with their store."""
