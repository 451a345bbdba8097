"""Cheap versions of a model: any search runs on their corrected results, and only its best points on the dear one."""
