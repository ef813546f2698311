"""Batch jobs, scaling studies, and the report on an installation."""
