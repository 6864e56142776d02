"""Routine surveillance of many places: the fits, their table, a hub's file, and a page."""
