"""Identification checks and specification tests."""
