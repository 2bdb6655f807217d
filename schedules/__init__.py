"""Schedules of settings: entries, repetition, priorities and the file format."""
