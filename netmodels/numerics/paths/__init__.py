"""Searches by hop distance, within one network and across layers."""
