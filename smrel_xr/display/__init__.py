"""Labelled results to text or plots."""
