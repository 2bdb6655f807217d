"""Schedules of settings: entries, repetition, priorities and the file format."""

from schedules.controller import KEEP_ENDED_S, Evaluation, ScheduleController, ScheduleStatus
from schedules.model import MAX_ENTRIES, MAX_SCHEDULES, Entry, Repeat, Schedule, Unit

__all__ = [
    "KEEP_ENDED_S",
    "MAX_ENTRIES",
    "MAX_SCHEDULES",
    "Entry",
    "Evaluation",
    "Repeat",
    "Schedule",
    "ScheduleController",
    "ScheduleStatus",
    "Unit",
]
