"""Blocks that compile into decision diagrams: rosters, power plants, lot sizes, schedules."""
